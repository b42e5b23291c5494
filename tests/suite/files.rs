//! The example `solve` on files as people have them: tables, lists of entries, LIBSVM text, archives and pipes.

use crate::desk::Desk;
use crate::support::gap;
use sharpopt::ndarray::{Array1, Array2, array};
use sharpopt::problems::SparseLogistic;
use sharpopt::synthetic;
use std::fs;
use std::io::{Cursor, Write};

/// price = 1000 + 2.5·area, and 40 more in Genève and 75.25 less in Zürich, but for the row on line 6.
fn houses() -> String {
    let row = |i: usize| {
        let (area, (town, extra)) = (
            50.5 + (i * 13 % 31) as f64,
            [("Bern", 0.0), ("Genève", 40.0), ("Zürich", -75.25)][i % 3],
        );
        format!("{area},{town},{}\n", if i == 4 { 9999.0 } else { 1000.0 + 2.5 * area + extra })
    };
    String::from("area,town,price\n") + &String::from_iter((0..30).map(row))
}

const REGRESSION: &str = "solve regression --table t.csv --response price";

#[test]
fn a_table_as_people_save_it_gives_the_result_of_a_clean_one() {
    let (desk, clean) = (Desk::new("tables"), houses());
    let german = clean.replace(',', ";").replace('.', ",");
    let each_line = |edit: &dyn Fn(usize, &str) -> String| {
        String::from_iter(clean.lines().enumerate().map(|(k, line)| edit(k, line) + "\n"))
    };
    let mut gzipped = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzipped.write_all(clean.as_bytes()).unwrap();
    let forms: [(Vec<u8>, usize); 12] = [
        (clean.clone().into(), 6),
        (format!("\u{feff}{}", clean.replace('\n', "\r\n")).into(), 6),
        (clean.replace(',', "\t").encode_utf16().flat_map(u16::to_le_bytes).collect(), 6),
        (german.chars().map(|c| c as u8).collect(), 6),
        (format!("sep=;\nHouse price;;\n;;\n\n{german};;\n").into(), 10),
        (clean.replace('\n', ",\r\r").into(), 11),
        (clean.replace(',', "   ").into(), 6),
        (each_line(&|_, line| format!("\"{}\"", line.replace(',', "\", \""))).into(), 6),
        (
            each_line(&|k, line| {
                if k == 0 { format!(",{line}") } else { format!("{},{line}", k - 1) }
            })
            .into(),
            6,
        ),
        (each_line(&|k, line| if k == 0 { line.into() } else { format!("{k},{line}") }).into(), 6),
        (
            each_line(&|_, line| {
                line.replace(",1", ",\"$1,") + if line.contains(",1") { "\"" } else { "" }
            })
            .into(),
            6,
        ),
        (gzipped.finish().unwrap(), 6),
    ];
    for (k, (bytes, line)) in forms.into_iter().enumerate() {
        desk.write("t.csv", bytes);
        let (status, printed, complaint) = desk.output(&format!("{REGRESSION} --out x.npy"));
        assert_eq!(status, Some(0), "{k}: {complaint}");
        assert!(
            gap(desk.load::<Array1<f64>>("x.npy").view(), array![2.5, 40.0, -75.25, 1000.0].view())
                < 1e-9,
            "{k}"
        );
        let words = Vec::from_iter(printed.split_whitespace()).join(" ");
        assert!(words.contains("standard error 95% from to area 2.50000 0 2.50000 2.50000 town=Genève 40.0000 0 40.0000 40.0000 town=Zürich -75.2500 0"), "{k}: {printed}");
        assert!(printed.contains(&format!("lines {line}\n")), "{k}: {printed}");
    }
}

#[test]
fn a_table_that_is_in_doubt_gets_its_line_and_the_cause() {
    let (desk, clean) = (Desk::new("doubtful-tables"), houses());
    let cases = [
        (clean.replace(",9999", ","), "line 6 has no value for `price`"),
        (clean.replace("9999", "99,99"), "line 6 has 4 cells"),
        (clean.replace("9999", "99o9"), "line 6: `99o9` in `price` is not a finite number"),
        (clean.replace("9999", "inf"), "line 6: `inf`"),
        (clean.replace("9999", "\"99,9\""), "line 6: `99,9` in `price` has another decimal mark"),
        (clean.replace("Genève,9999", "\"Genève,9999"), "line 6 opens a quote"),
        (clean.replace("price", "cost"), "line 1 has: area, town, cost"),
        (clean.replace("town", "area"), "two columns are named `area`"),
        (format!("{clean}1900,Total,40000\n"), "line 32 is a row of totals"),
        (format!("{clean}Source: a survey\n"), "line 32 has no value"),
        (
            "x;price\n1;1.250\n2;2.500\n3;3.750\n".into(),
            "line 2: `1.250` in `price` may have decimals or thousands",
        ),
        (
            "day,price\n2024-01-01,1\n2024-01-02,2\n2024-01-03,4\n".into(),
            "`day` is text with 3 different values",
        ),
        ("area,price\n".into(), "no row follows the header"),
        (String::new(), "empty"),
    ];
    for (text, cause) in cases {
        desk.write("t.csv", text);
        desk.refuses(REGRESSION, cause);
    }
    desk.write("t.csv", clean.replace(",9999", ",NA"));
    desk.solve(
        "regression --table t.csv --response price --skip-incomplete --no-intercept --out x.npy",
    );
    assert!(
        gap(desk.load::<Array1<f64>>("x.npy").view(), array![2.5, 1000.0, 1040.0, 924.75].view())
            < 1e-9
    );
}

#[test]
fn logistic_regression_reads_a_table_and_libsvm_text_and_writes_a_path() -> sharpopt::Result<()> {
    let (desk, data) = (Desk::new("classes"), synthetic::regression::<f64>(3, 80, 0.4, 1)?);
    let (x, y) = (data.a.mapv(|value| value.max(0.0)), data.b.mapv(|b| b > 0.0));
    let (mut table, mut libsvm) = (String::from("p,sick,q,r\n"), String::from("# a comment\n"));
    for (row, &label) in x.rows().into_iter().zip(&y) {
        table +=
            &format!("{},{},{},{}\n", row[0], if label { "yes" } else { "no" }, row[1], row[2]);
        let pairs =
            (0..3).rev().filter(|&j| row[j] != 0.0).map(|j| format!(" {}:{}", j + 1, row[j]));
        libsvm += &format!("{}{}\r\n", if label { "+1" } else { "-1" }, String::from_iter(pairs));
    }
    desk.write("t.csv", table);
    desk.write("t.svm", &libsvm);
    let at = |l1: f64| {
        SparseLogistic::new(x.view(), y.view())?.l1(l1)?.solve().map(|solution| solution.point)
    };
    desk.solve("logistic --table t.csv --response sick --l1 0.01 --out w.npy");
    assert_eq!(desk.load::<Array1<f64>>("w.npy"), at(0.01)?);
    if cfg!(feature = "sparse") {
        desk.solve("logistic --libsvm t.svm --l1 0.01 --path p.npy --path-length 5 --tol 1e-12");
        let path: Array2<f64> = desk.load("p.npy");
        assert!(
            path.dim() == (5, 5)
                && path[[4, 0]] == 0.01
                && path.row(0).iter().skip(1).take(3).all(|w| w.abs() < 1e-9)
        );
        for row in path.rows() {
            assert!(gap(row.slice(sharpopt::ndarray::s![1..]), at(row[0])?.view()) < 1e-2);
        }
        for (line, cause) in [
            ("1 2:x", "line 82: `2:x`"),
            ("1 1:1 1:2", "twice"),
            ("2 1:1", "third class"),
            ("1 99999999999:1", "limit"),
        ] {
            desk.write("t.svm", format!("{libsvm}{line}"));
            desk.refuses("solve logistic --libsvm t.svm --l1 0.01 --out x.npy", cause);
        }
    }
    Ok(())
}

#[test]
fn entries_with_any_ids_are_completed_and_predicted() {
    let desk = Desk::new("entries");
    let value = |i: usize, j: usize| (1 + i % 7) as f64 * (2 + j % 5) as f64 / 4.0;
    let seen =
        (0..20).flat_map(|i| (0..15).map(move |j| (i, j))).filter(|(i, j)| (3 * i + j) % 4 != 0);
    let lines = String::from_iter(seen.map(|(i, j)| {
        format!("user {i};{};{};1700000000\n", 100 * j, value(i, j)).replace('.', ",")
    }));
    desk.write("e.csv", format!("Ratings\nwho;film;stars;time\n{lines}"));
    desk.write("p.csv", "who,film\nuser 0,0\nuser 13,100.0\n");
    desk.solve("matrix-completion --entries e.csv --rank 1 --predict p.csv --out x.npy");
    assert!(
        gap(desk.load::<Array1<f64>>("x.npy").view(), array![value(0, 0), value(13, 1)].view())
            < 1e-9
    );

    desk.write("p.csv", "user 13,100\nnobody,100\n");
    desk.refuses(
        "solve matrix-completion --entries e.csv --rank 1 --predict p.csv",
        "line 2: the matrix has no row `nobody`",
    );
    let keys = "status passes seconds rank offsets shrinkage";
    desk.run("solve matrix-completion --entries e.csv --predict p.csv --out x.csv", 0, keys);
    let written = fs::read_to_string(desk.0.join("x.csv")).unwrap();
    let predictions = Array1::from_iter(
        written
            .lines()
            .skip(1)
            .map(|line| line.rsplit_once(',').unwrap().1.parse::<f64>().unwrap()),
    );
    let mean = (0..20).map(|i| value(i, 1)).sum::<f64>() / 20.0;
    assert!(
        written.starts_with("row,column,prediction\nuser 13,100,")
            && gap(predictions.view(), array![value(13, 1), mean].view()) < 1e-8,
        "{written}"
    );
    desk.write("e.csv", format!("{lines}user 3;200;;0\n"));
    desk.refuses("solve matrix-completion --entries e.csv --out y.npy", "line 226 has no value");
}

fn npy(descriptor: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!(
        "{:117}\n",
        format!("{{'descr': '{descriptor}', 'fortran_order': False, 'shape': {shape}, }}")
    );
    [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), data].concat()
}

#[test]
fn arrays_come_from_archives_and_pipes_in_old_and_narrow_forms() {
    let desk = Desk::new("arrays");
    // In half precision: 1, −2, 1.5 and the subnormal 2⁻²⁴; and then three times each.
    let halves = |bits: [u16; 4]| Vec::from_iter(bits.into_iter().flat_map(u16::to_le_bytes));
    let (a, b) = (
        npy("<f2", "(4L, 1L)", &halves([0x3c00, 0xc000, 0x3e00, 1])),
        npy("<f2", "(4L,)", &halves([0x4200, 0xc600, 0x4480, 3])),
    );
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in [("b.npy", &b), ("A.npy", &a), ("other.npy", &a)] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    desk.write("all.npz", archive.finish().unwrap().into_inner());
    desk.write("a.npy", &a);
    for (files, slope) in [
        ("--a all.npz --b all.npz", 3.0),
        ("--a a.npy --b all.npz:other", 1.0),
        ("--a - --b - < all.npz", 3.0),
        ("--b all.npz --a /dev/stdin < a.npy", 3.0),
    ] {
        if cfg!(unix) || !files.contains("/dev") {
            desk.solve(&format!("regression --out x.npy {files}"));
            assert!((desk.load::<Array1<f64>>("x.npy")[0] - slope).abs() < 1e-12, "{files}");
        }
    }
    desk.refuses(
        "solve logistic --x all.npz --y all.npz --l1 1 --out w.npy",
        "no array `x`, only: b, A, other",
    );
    desk.write("objects.npy", npy("|O", "(4,)", b"a pickle of four things, at least 32 bytes"));
    desk.refuses(
        "solve regression --a a.npy --b objects.npy --out w.npy",
        "objects.npy: it holds Python objects",
    );
    desk.save("turned.npy", &Array2::<f64>::ones((2, 4)));
    desk.refuses(
        "solve phase-retrieval --a turned.npy --b all.npz --out w.npy",
        "turned.npy: its shape [2, 4] looks transposed",
    );
}

#[test]
fn a_photograph_may_have_bytes_after_its_end_and_other_formats_are_named() {
    let desk = Desk::new("photographs");
    image::GrayImage::from_fn(32, 32, |x, y| [(x * y) as u8].into())
        .save(desk.0.join("plain.jpg"))
        .unwrap();
    let plain = fs::read(desk.0.join("plain.jpg")).unwrap();
    desk.write("phone.jpg", [&plain[..], b"a video \xff\xda follows"].concat());
    desk.run("image_recovery --image phone.jpg", 0, "status error passes seconds");
    desk.write("cut.jpg", &plain[..plain.len() - 9]);
    desk.refuses("image_recovery --image cut.jpg", "truncated");
    desk.write("moving.png", b"GIF89a and so on");
    desk.refuses("image_recovery --image moving.png", "it is a GIF image");
}
