//! The examples as a user runs them: their last lines, exit statuses and files.

use crate::desk::{Desk, number};
use crate::support::gap;
use image::{DynamicImage, GrayImage, ImageBuffer, Luma, Rgb, RgbImage};
use sharpopt::ndarray::{Array1, Array2, Axis};
use sharpopt::{Complex, synthetic};
use std::fs;
use std::io::Write;

fn up_to_sign(x: &Array1<f64>, y: &Array1<f64>) -> f64 {
    gap(x.view(), y.view()).min(gap(x.view(), (-y).view()))
}

#[test]
fn the_examples_that_make_their_own_data() {
    let desk = Desk::new("own-data");
    for line in [
        "phase_retrieval --dim 20 --model clipped --stream",
        "phase_retrieval --dim 20 --driver rpmba",
        "blind_deconvolution --dim 30 --outliers 0.1",
    ] {
        assert!(
            number(&desk.run(line, 0, "distance samples seconds"), "distance") < 1e-5,
            "{line}"
        );
    }
    for flags in [
        "--auto",
        "--auto --stream",
        "--auto --driver rpmba",
        "--driver solve",
        "--driver solve --stream",
    ] {
        for example in ["phase_retrieval", "blind_deconvolution"] {
            let last = desk.run(
                &format!("{example} --dim 30 --outliers 0.1 {flags}"),
                0,
                "distance samples seconds",
            );
            assert!(number(&last, "distance") < 1e-8, "{example} {flags}");
        }
    }
    desk.refuses("phase_retrieval --auto --inner 9", "--inner");
    if cfg!(feature = "serde") {
        let online =
            |flags: &str| desk.run(&format!("online {flags}"), 0, "status distance samples");
        assert_eq!(online("--state run.json --until 7001 --batch 33")["samples"], "7001");
        assert_eq!(online("--state run.json"), online("--batch 40000"));
    }
    desk.run(
        "phase_retrieval --dim 20 --model subgradient --step-factor 1e6",
        1,
        "distance samples seconds",
    );
    assert!(number(&desk.run("own_problem", 0, "status distance samples"), "distance") < 1e-9);
    assert!(
        (25.0..55.0)
            .contains(&number(&desk.run("spectrum", 0, "status outliers passes"), "outliers"))
    );
    assert!(number(&desk.run("own_model", 0, "distance samples"), "distance") < 1e-6);
    assert!(
        number(
            &desk.run("neural_network --epochs 1", 0, "sgd truncated truncated_adagrad seconds"),
            "truncated"
        ) > 0.7
    );
    desk.run("reproduce better-models-1 --out plots", 0, "figures seconds");
    assert!(
        fs::read_to_string(desk.0.join("plots/better-models-1.svg")).unwrap().contains("<polyline")
    );
    assert_eq!(
        fs::read_to_string(desk.0.join("plots/better-models-1.csv")).unwrap().lines().count(),
        52
    );
    desk.refuses("phase_retrieval --outliers 0.5", "--outliers");
    desk.refuses("phase_retrieval --model newton", "newton");
    desk.refuses("blind_deconvolution --dim 18446744073709551615", "too large");
    desk.refuses("solve", "subcommand");
}

#[test]
fn solve_reads_every_kind_of_npy_file() {
    let desk = Desk::new("kinds");
    let a = (synthetic::gaussian::<f64>(160, 20, 1).unwrap() * 5.0).round();
    let signal = synthetic::unit_vector::<f64>(20, 1).unwrap();
    let b = a.dot(&signal).pow2();
    desk.save("single.npy", &a.mapv(|value| value as f32));
    desk.save("integer.npy", &a.mapv(|value| value as i16));
    desk.save("fortran.npy", &a.t().as_standard_layout().t());
    desk.save("column.npy", &b.view().insert_axis(Axis(1)));
    desk.save("row.npy", &b.mapv(|value| value as f32).insert_axis(Axis(0)));
    let mut bytes = fs::read(desk.0.join("integer.npy")).unwrap();
    let (descriptor, data) =
        (bytes.iter().position(|&byte| byte == b'<').unwrap(), bytes.len() - 2 * a.len());
    bytes[descriptor] = b'>';
    bytes[data..].chunks_mut(2).for_each(<[u8]>::reverse);
    fs::write(desk.0.join("big-endian.npy"), bytes).unwrap();
    for (a, b) in
        [("single", "row"), ("integer", "column"), ("fortran", "column"), ("big-endian", "column")]
    {
        desk.solve(&format!("phase-retrieval --a {a}.npy --b {b}.npy --out x.npy"));
        assert!(up_to_sign(&desk.load("x.npy"), &signal) < if b == "row" { 1e-5 } else { 1e-9 });
    }

    let data = synthetic::phase_retrieval::<Complex<f64>>(20, 240, 0.1, 1).unwrap();
    desk.save("a.npy", &data.a);
    desk.save("b.npy", &data.b);
    desk.solve("phase-retrieval --a a.npy --b b.npy --out x.npy");
    assert!(
        (desk.load::<Array1<Complex<f64>>>("x.npy").mapv(|z| z.conj()).dot(&data.signal).norm()
            - 1.0)
            .abs()
            < 1e-9
    );

    desk.save("noise.npy", &synthetic::unit_vector::<f64>(160, 5).unwrap().abs());
    assert_eq!(
        desk.run(
            "solve phase-retrieval --a integer.npy --b noise.npy --out best.npy",
            1,
            "status passes seconds"
        )["status"],
        "stalled"
    );
    assert_eq!(desk.load::<Array1<f64>>("best.npy").len(), 20);
}

#[test]
fn solve_takes_weights_masks_and_quantiles_and_writes_a_report() -> sharpopt::Result<()> {
    let desk = Desk::new("noise");
    let report = || {
        serde_json::from_slice::<serde_json::Value>(&fs::read(desk.0.join("r.json")).unwrap())
            .unwrap()
    };
    let status = |line: &str| {
        desk.run(&format!("solve {line} --out x.npy --report r.json"), 0, "status passes seconds")["status"].clone()
    };
    let a = synthetic::gaussian::<f64>(200, 3, 1)?;
    let mut b =
        a.sum_axis(Axis(1)) + 7.0 + 0.01 * synthetic::unit_vector::<f64>(200, 1)? * 200f64.sqrt();
    (b[3], b[9]) = (f64::NAN, 500.0);
    desk.save("a.npy", &a);
    desk.save("b.npy", &b);
    desk.save("w.npy", &b.mapv(|value| !value.is_nan()));
    let regression = "regression --a a.npy --b b.npy --weights w.npy --intercept";
    for (flags, expected, is_robust) in [
        ("--quantile 0.5", "converged", true),
        ("--no-outliers", "noise_floor", false),
        ("--noise gaussian", "noise_floor", true),
    ] {
        assert!(
            status(&format!("{regression} {flags}")) == expected && report()["status"] == expected
        );
        assert_eq!(
            gap(
                desk.load::<Array1<f64>>("x.npy").view(),
                ndarray::array![1.0, 1.0, 1.0, 7.0].view()
            ) < 0.01,
            is_robust
        );
        assert_eq!(report()["standard_errors"].as_array().unwrap().len(), 4);
    }
    assert!(
        report()["outliers"][0] == 9
            && (0.008..0.012).contains(&report()["noise"].as_f64().unwrap())
    );
    assert!((1e-5..1e-3).contains(&report()["relative_error"].as_f64().unwrap()));
    assert_eq!(desk.output(&format!("solve {regression} --quantile 1 --out x.npy")).0, Some(2));

    #[cfg(feature = "fourier")]
    {
        use sharpopt::operators::{CodedDiffraction, Operator};
        let mut masks = synthetic::gaussian::<Complex<f64>>(10, 48, 1)?
            .into_shape_with_order((10, 6, 8))
            .unwrap();
        masks.slice_mut(ndarray::s![.., 1, 2]).fill(Complex::ZERO);
        let signal = synthetic::unit_vector::<Complex<f64>>(48, 1)?;
        let patterns =
            CodedDiffraction::new_2d(masks.view())?.apply(signal.view())?.mapv(|u| u.norm_sqr());
        desk.save("m.npy", &masks);
        desk.save("b.npy", &patterns.into_shape_with_order((10, 6, 8)).unwrap());
        assert!(
            status("phase-retrieval --masks m.npy --b b.npy --noise poisson") == "converged"
                && report()["unlit"][0] == 10
        );
        assert!(
            (desk.load::<Array2<Complex<f64>>>("x.npy")[[2, 3]].norm() - signal[19].norm()).abs()
                < 1e-9
        );
    }
    Ok(())
}

#[test]
fn solve_writes_each_problems_answer() -> sharpopt::Result<()> {
    let desk = Desk::new("problems");
    let close = |found: Array2<f64>, truth: Array2<f64>| {
        assert!((found - &truth).abs().sum() < 1e-8 * truth.abs().sum())
    };
    let square = |factor: Array2<f64>| factor.dot(&factor.t());

    let data = synthetic::blind_deconvolution::<f64>((12, 7), 150, 0.1, 1)?;
    desk.save("l.npy", &data.a[0]);
    desk.save("r.npy", &data.a[1]);
    desk.save("b.npy", &data.b);
    desk.solve("blind-deconvolution --l l.npy --r r.npy --b b.npy --out-x x.npy --out-y y.npy");
    let outer = |x: &[f64], y: &[f64]| Array2::from_shape_fn((12, 7), |(i, j)| x[i] * y[j]);
    let signal = data.signal.to_vec();
    close(
        outer(
            &desk.load::<Array1<f64>>("x.npy").to_vec(),
            &desk.load::<Array1<f64>>("y.npy").to_vec(),
        ),
        outer(&signal, &signal[12..]),
    );

    let data = synthetic::covariance::<f64>(12, 2, 200, 0.1, 1)?;
    desk.save("a.npy", &data.a);
    desk.save("b.npy", &data.b);
    desk.solve("covariance --a a.npy --b b.npy --rank 2 --out u.npy");
    close(square(desk.load("u.npy")), square(data.signal));

    let data = synthetic::matrix_sensing::<f64>(12, 2, 200, 0.1, 1)?;
    desk.save("a.npy", &data.a);
    desk.save("b.npy", &data.b);
    desk.solve("matrix-sensing --a a.npy --b b.npy --rank 2 --out u.npy");
    close(square(desk.load("u.npy")), square(data.signal));

    for (command, count) in [("matrix-completion", 1200), ("robust-pca", 2000)] {
        let (data, mut matrix) = (
            synthetic::matrix_completion::<f64>((40, 50), 2, count, 0.05, 1)?,
            Array2::from_elem((40, 50), f64::NAN),
        );
        data.a.iter().zip(&data.b).for_each(|(&position, &value)| matrix[position] = value);
        desk.save("m.npy", &matrix);
        desk.solve(&format!("{command} --m m.npy --rank 2 --out low.npy"));
        close(desk.load("low.npy"), data.signal[0].dot(&data.signal[1].t()));
    }

    let data = synthetic::regression::<f64>(12, 200, 0.2, 1)?;
    desk.save("a.npy", &data.a);
    desk.save("b.npy", &data.b);
    desk.solve("regression --a a.npy --b b.npy --out x.npy");
    assert!(gap(desk.load::<Array1<f64>>("x.npy").view(), data.signal.view()) < 1e-9);

    // So heavy a penalty leaves only the intercept, the log odds.
    desk.save("y.npy", &Array1::from_shape_fn(200, |i| i < 150));
    desk.solve("logistic --x a.npy --y y.npy --l1 10 --tol 1e-9 --out w.npy");
    assert!(
        gap(
            desk.load::<Array1<f64>>("w.npy").view(),
            Array1::from_shape_fn(13, |j| f64::from(j == 12) * 3f64.ln()).view()
        ) < 1e-9
    );
    Ok(())
}

#[test]
fn solve_chooses_a_rank_and_writes_factors_and_complex_pairs() -> sharpopt::Result<()> {
    let (desk, data) =
        (Desk::new("ranks"), synthetic::matrix_completion::<f64>((60, 50), 2, 100, 0.0, 1)?);
    let truth = data.signal[0].abs().dot(&data.signal[1].abs().t());
    let mut matrix = truth.clone();
    matrix[[3, 4]] += 50.0;
    desk.save("whole.npy", &matrix);
    matrix.row_mut(9).fill(f64::NAN);
    desk.save("m.npy", &matrix);
    for command in ["matrix-completion", "robust-pca"] {
        let line = format!(
            "solve {command} --m m.npy --out-u u.npy --out-v v.npy --out-sparse s.npy --report r.json"
        );
        let pairs = desk.run(&line, 0, "status passes seconds rank offsets shrinkage");
        let [u, v, sparse] = ["u.npy", "v.npy", "s.npy"].map(|name| desk.load::<Array2<f64>>(name));
        let report: serde_json::Value =
            serde_json::from_slice(&fs::read(desk.0.join("r.json")).unwrap()).unwrap();
        assert!(
            pairs["rank"] == "2" && report["empty_rows"][0] == 9 && report["outliers"][0] == 154
        );
        assert!(
            (u.dot(&v.t()) - &truth).row(3).abs().sum() < 1e-7
                && (sparse.sum() - 50.0).abs() < 1e-7
        );
    }
    desk.solve("nmf --m whole.npy --rank 2 --out-u u.npy --out x.npy");
    assert!(desk.load::<Array2<f64>>("u.npy").iter().all(|&value| value >= 0.0));
    assert!((desk.load::<Array2<f64>>("x.npy") - truth).abs().sum() < 1e-5);
    desk.refuses("solve nmf --m whole.npy --out x.npy", "--rank");
    desk.refuses("solve matrix-completion --m m.npy --rank 2 --out x.npy", "row 9");

    let rows = |seed| synthetic::phase_retrieval::<Complex<f64>>(3, 60, 0.0, seed);
    let (l, r) = (rows(1)?, rows(2)?);
    desk.save("l.npy", &l.a);
    desk.save("r.npy", &r.a);
    desk.save("b.npy", &(l.a.dot(&l.signal) * r.a.dot(&r.signal)));
    desk.solve("blind-deconvolution --l l.npy --r r.npy --b b.npy --out-x x.npy --out-y y.npy");
    let [x, y] = ["x.npy", "y.npy"].map(|name| desk.load::<Array1<Complex<f64>>>(name));
    assert!((x[1] * y[2] - l.signal[1] * r.signal[2]).norm() < 1e-9);
    Ok(())
}

#[cfg(feature = "fourier")]
#[test]
fn solve_reconstructs_scans() {
    use crate::scans::{Beam, Field, Simulation, Specimen, diffract};
    use sharpopt::ndarray::Array3;

    let desk = Desk::new("scans");
    let scan = Simulation::new((Beam::Disc, Specimen::Shapes), (24, 8), 1).counted(300.0, 1);
    desk.save(
        "b.npy",
        &Array3::from_shape_fn((64, 24, 24), |(k, i, j)| {
            scan.patterns[[k, (i + 12) % 24, (j + 12) % 24]] as u32
        }),
    );
    desk.save("at.npy", &(&scan.positions - 40.0));
    desk.save("guess.npy", &scan.guess);
    let line = "solve ptychography --patterns b.npy --positions at.npy --probe guess.npy --out o.npy --out-probe p.npy";
    desk.refuses(line, "--centred");
    desk.run(&format!("{line} --centred --picture o.png"), 0, "status passes seconds");
    let (object, probe): (Field, Field) = (desk.load("o.npy"), desk.load("p.npy"));
    let residuals = diffract(&object, &probe, &scan.positions).sqrt() - scan.patterns.sqrt();
    assert!(residuals.pow2().mean().unwrap() < 0.3);
    assert_eq!(image::open(desk.0.join("o.png")).unwrap().width() as usize, 2 * object.ncols());

    let scan = Simulation::new((Beam::Pupil, Specimen::Smooth), (24, 8), 1);
    desk.save("b.npy", &scan.patterns.mapv(|value| value as f32));
    desk.save("at.npy", &scan.positions);
    desk.save("guess.npy", &scan.guess);
    desk.solve("fourier-ptychography --images b.npy --shifts at.npy --pupil guess.npy --out o.npy --out-pupil p.npy");
    let (problem, pupil) =
        (scan.problem().unwrap(), desk.load::<Field>("p.npy").insert_axis(Axis(0)));
    let point = problem.join(desk.load::<Field>("o.npy").view(), pupil.view()).unwrap();
    assert!(problem.distance(point.view(), scan.truth().unwrap().view()).unwrap() < 1e-2);
}

#[test]
fn solve_refuses_bad_files_by_name() {
    let desk = Desk::new("bad-npy");
    desk.save("a.npy", &Array2::<f64>::ones((9, 3)));
    desk.save("b.npy", &Array1::<f64>::ones(9));
    desk.save("short.npy", &Array1::<f64>::ones(8));
    desk.save("nan.npy", &Array2::from_elem((9, 3), f64::NAN));
    let whole = fs::read(desk.0.join("a.npy")).unwrap();
    let mut boastful = whole.clone();
    let shape = whole.windows(6).position(|window| window == b"(9, 3)").unwrap();
    boastful[shape..shape + 22].copy_from_slice(b"(9000000000000000, 3)}");
    let long_header = b"\x93NUMPY\x02\x00\xff\xff\xff\xff{'descr'";
    for (name, bytes) in [
        ("empty", &[][..]),
        ("cut", &whole[..whole.len() - 1]),
        ("headless", &whole[..40]),
        ("boastful", &boastful),
        ("long", long_header),
        ("text", b"1,2,3\n4,5,6\n7,8,9\n"),
    ] {
        fs::write(desk.0.join(format!("{name}.npy")), bytes).unwrap();
    }
    for name in ["empty", "cut", "headless", "boastful", "long", "text", "short", "nan", "missing"]
    {
        desk.refuses(
            &format!("solve phase-retrieval --a {name}.npy --b b.npy --out x.npy"),
            &format!("{name}.npy"),
        );
        desk.refuses(
            &format!("solve regression --a a.npy --b {name}.npy --out x.npy"),
            &format!("{name}.npy"),
        );
    }
    desk.refuses("solve matrix-sensing --a a.npy --b b.npy --rank 1 --out x.npy", "a.npy");
    desk.refuses("solve robust-pca --m a.npy --rank 0 --out x.npy", "rank");
    desk.refuses("solve logistic --x a.npy --y b.npy --l1 0.1 --out x.npy", "b.npy");
    desk.refuses("solve blind-deconvolution --l a.npy --r a.npy --b b.npy --out-x x.npy --out-y nowhere/y.npy", "nowhere/y.npy");
}

#[test]
fn images_come_back_identical() {
    let desk = Desk::new("images");
    let texture = |x: u32, y: u32| (x * 37 + y * y * 11) as u8;
    let images: [DynamicImage; 6] = [
        GrayImage::from_pixel(64, 64, Luma([200])).into(),
        GrayImage::new(40, 30).into(),
        GrayImage::from_pixel(1, 1, Luma([7])).into(),
        GrayImage::from_fn(70, 50, |x, y| Luma([if x < 7 { texture(x, y) } else { 0 }])).into(),
        RgbImage::from_fn(37, 23, |x, y| Rgb([texture(x, y), texture(y, x), 9])).into(),
        ImageBuffer::from_fn(33, 41, |x, y| Luma([251 * u16::from(texture(x, y))])).into(),
    ];
    for (number, image) in images.iter().enumerate() {
        image.save(desk.0.join("in.png")).unwrap();
        for operator in
            ["hadamard", "fourier"].into_iter().take(if cfg!(feature = "fourier") { 2 } else { 1 })
        {
            desk.run(
                &format!("image_recovery --image in.png --operator {operator} --out out.png"),
                0,
                "status error passes seconds",
            );
            assert!(
                image::open(desk.0.join("out.png")).unwrap() == *image,
                "image {number}, {operator}"
            );
            assert!(
                image::open(desk.0.join("out-comparison.png")).unwrap().width() > 3 * image.width()
            );
        }
    }
    images[4].save(desk.0.join("in.jpg")).unwrap();
    desk.run("image_recovery --image in.jpg --out out.jpg", 0, "status error passes seconds");
    for ending in ["png", "jpg"] {
        let bytes = fs::read(desk.0.join(format!("in.{ending}"))).unwrap();
        for kept in [0, 20, bytes.len() - 30] {
            fs::write(desk.0.join(format!("cut.{ending}")), &bytes[..kept]).unwrap();
            desk.refuses(
                &format!("image_recovery --image cut.{ending} --out new.png"),
                &format!("cut.{ending}"),
            );
        }
    }
    desk.refuses("image_recovery --masks 0", "masks");
    desk.refuses("image_recovery --out picture.txt", "picture.txt");
}

#[test]
fn idx_files_are_read_gzipped_or_not_and_checked() {
    let desk = Desk::new("idx");
    let idx = |shape: &[u32], data: &[u8]| {
        [
            &[0, 0, 8, shape.len() as u8][..],
            &shape.iter().flat_map(|len| len.to_be_bytes()).collect::<Vec<u8>>(),
            data,
        ]
        .concat()
    };
    let labels: Vec<u8> = (0..60).map(|i| 5 + i % 3).collect();
    let pixels: Vec<u8> =
        labels.iter().flat_map(|&label| [255 * u8::from(label == 6), 0, 0, 0]).collect();
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    zipped.write_all(&idx(&[60], &labels)).unwrap();
    fs::write(desk.0.join("train-labels-idx1-ubyte.gz"), zipped.finish().unwrap()).unwrap();
    let images = desk.0.join("train-images-idx3-ubyte");
    fs::write(&images, idx(&[60, 2, 2], &pixels)).unwrap();
    // At the optimum each sample is misjudged with probability 2τ = 1/4, and the objective is that entropy.
    let objective = number(
        &desk.run("sparse_logistic --mnist . --l1 0.125", 0, "objective seconds"),
        "objective",
    );
    assert!((objective - 0.562_335).abs() < 1e-3, "{objective}");
    desk.refuses("sparse_logistic --mnist . --digits 6,9", "9");
    for bytes in [
        vec![],
        idx(&[60, 2, 2], &pixels[..100]),
        idx(&[u32::MAX; 3], &pixels),
        idx(&[240], &pixels),
    ] {
        fs::write(&images, bytes).unwrap();
        desk.refuses("sparse_logistic --mnist .", "train-images-idx3-ubyte");
    }
}

#[test]
fn the_command_runs_each_driver_on_files() {
    let desk = Desk::new("drivers");
    let data = synthetic::phase_retrieval::<f64>(12, 150, 0.1, 1).unwrap();
    desk.save("a.npy", &data.a);
    desk.save("b.npy", &data.b);
    desk.save("x0.npy", &synthetic::point_near(data.signal.view(), 0.1, 1).unwrap());
    let command = "solve phase-retrieval --a a.npy --b b.npy --out x.npy";
    for (flags, most) in [
        ("rmba --model prox-linear", 1e-7),
        ("rmba --model subgradient --gate --accuracy 1e-10", 1e-10),
        ("rmba --start x0.npy --step 0.001 --inner 4000 --stages 20", 1e-5),
        ("rpmba --model proximal --trials 3", 1e-7),
        ("mba --start x0.npy", 0.05),
        ("pmba --start x0.npy --model clipped", 0.05),
        ("epmba --start x0.npy", 0.05),
    ] {
        let last = desk.run(&format!("{command} --driver {flags}"), 0, "status passes seconds");
        assert!(
            last["status"] == "completed" && up_to_sign(&desk.load("x.npy"), &data.signal) < most,
            "{flags}"
        );
    }
    desk.refuses(&format!("{command} --model clipped"), "--driver");
    desk.refuses(&format!("{command} --driver mba --stages 3"), "stages");
    desk.refuses(&format!("{command} --driver rmba --start b.npy"), "b.npy");
}

#[test]
fn every_flag_of_the_command_has_a_description() {
    let desk = Desk::new("help");
    let overview = desk.output("solve --help").1;
    let listed =
        overview.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    let commands = Vec::from_iter(
        listed.filter_map(|line| line.split_whitespace().next()).filter(|&name| name != "help"),
    );
    assert!(commands.len() >= 9);
    for command in commands {
        let help = desk.output(&format!("solve {command} --help")).1;
        let lines = Vec::from_iter(help.lines().map(str::trim));
        for pair in lines.windows(2).filter(|pair| pair[0].starts_with("--")) {
            let is_described = pair[0].contains("  ") || pair[1].starts_with(char::is_alphabetic);
            assert!(is_described, "{command} {}", pair[0]);
        }
    }
}
