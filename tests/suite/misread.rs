//! Files that invite a wrong guess. The command must read them rightly, refuse them, or say what it guessed.

use crate::desk::Desk;
use serde_json::Value;
use std::fs;

/// What a successful command printed, noted and reported.
struct Outcome {
    printed: String,
    notes: String,
    report: Value,
}

impl Outcome {
    fn of(desk: &Desk, line: &str) -> Self {
        let (code, printed, notes) = desk.output(&format!("solve {line} --report r.json"));
        assert_eq!(code, Some(0), "{line}: {notes}");
        Outcome {
            printed,
            notes,
            report: serde_json::from_slice(&fs::read(desk.0.join("r.json")).unwrap()).unwrap(),
        }
    }

    fn coefficient(&self, name: &str) -> Option<f64> {
        let at = self.report["names"].as_array().unwrap().iter().position(|own| own == name)?;
        self.report["coefficients"][at].as_f64()
    }

    fn has(&self, name: &str, value: f64) -> bool {
        self.coefficient(name).is_some_and(|own| (own - value).abs() < 1e-6)
    }
}

/// Twelve rows under a header. In each, x is the row's number times 1.5, y is 2x + 1, and k is unrelated.
fn table(header: &str, row: &str) -> String {
    let line = |i: usize| {
        let x = 1.5 * i as f64;
        let values = [
            ("{i}", i.to_string()),
            ("{x}", x.to_string()),
            ("{y}", (2.0 * x + 1.0).to_string()),
            ("{k}", (i * i % 7).to_string()),
        ];
        values.iter().fold(row.to_owned(), |row, (mark, value)| row.replace(mark, value)) + "\n"
    };
    format!("{header}\n{}", String::from_iter((1..=12).map(line)))
}

const FIT: &str = "regression --table t.csv --response y";

#[test]
fn each_name_stands_over_its_own_column() {
    let desk = Desk::new("names");
    let plain = table("y,x", "{y},{x}");
    let cases = [
        (table("name,y,x,#", "n{i},{y},{x},{k}"), " --drop name", ""),
        (table("# y x", "{y} {x}"), "", ""),
        (table("#,y,x", "{i},{y},{x}"), "", "`#` is taken for the names"),
        (table("y,rownames,x", "{y},{i},{x}"), "", "`rownames` is taken for the names"),
        (table("y,x", "\"{i}\",{y},{x}"), "", "first column has no name"),
        (table("y,X,x", "{y},{i},{x}"), " --drop X", ""),
        (
            table("y,x,remark", "{y},{x},\"two, or\nmore \"\"lines\"\"\""),
            " --drop remark",
            "lines 2 to 3 are read as one row",
        ),
        (plain.clone() + "# 1,2\n# 3,4\n", "", "2 lines that begin with #"),
        (table("y,x,five", "{y},{x},5"), "", "shown as NA: five"),
        (table("y,x,one", "{y},{x},1"), "", "`one` is constant, and serves as the intercept"),
        (table("y,x,g", "{y},{x},{k}") + "1,0,2.0\n", " --categorical g", ""),
        (table("y,x,k", "{y},{x},{k}") + "1,0,2%\n", "", "with and without %"),
        (plain + "246,117\n", "", "line 14 is fitted, though it holds each column's sum"),
    ];
    for (text, flags, note) in cases {
        desk.write("t.csv", &text);
        let outcome = Outcome::of(&desk, &format!("{FIT}{flags}"));
        assert!(
            outcome.has("x", 2.0) && outcome.coefficient("rownames").is_none(),
            "{text}{}",
            outcome.printed
        );
        assert!(outcome.notes.contains(note), "{text}{}", outcome.notes);
    }
    let named = table("name,y,x", "n{i},{y},{x}");
    for (text, flags, cause) in [
        (table("t,y", "{i},{k},5"), "", "is a decimal comma"),
        (named.clone() + "All,20,9\n", " --drop name", "line 14 is a row of totals"),
        (named + "Average,20,9\n", " --drop name", "line 14 is a row of totals"),
        (table("y,Ab,aB", "{y},{x},{k}"), " --drop ab", "may be `Ab` or `aB`"),
        (table("y,x", "{y},1.25{k}") + "3,\"1,2\"\n", "", "give --decimal"),
    ] {
        desk.write("t.csv", text);
        desk.refuses(&format!("solve {FIT}{flags}"), cause);
    }
}

#[test]
fn one_quoted_comma_changes_no_other_column_and_a_quoted_na_is_a_value() {
    let desk = Desk::new("quotes");
    let rows = (1..9).map(|i| {
        format!(
            "{},{i}.459,{},\"{}\"\n",
            2 * i,
            if i == 3 { "\"1,2\"".into() } else { (i * i % 5).to_string() },
            ["EU", "NA"][i % 2]
        )
    });
    desk.write("t.csv", format!("y,x,k,region\n{}", String::from_iter(rows)));
    let outcome = Outcome::of(&desk, FIT);
    assert!(outcome.has("x", 2.0) && outcome.has("region=NA", 0.0), "{}", outcome.printed);
    assert!(
        outcome.notes.contains("is read as 1.459")
            && outcome.notes.contains("`NA` in `region` is in quotes"),
        "{}",
        outcome.notes
    );
}

#[test]
fn new_rows_are_predicted_by_their_names_and_nothing_else_is_printed() {
    let desk = Desk::new("new-rows");

    desk.write("p.csv", "k;other;x\ng2;a;10,5\ng0;b;0\n");
    let line = format!("{FIT} --weights-column n --frequencies --predict p.csv");

    desk.write("t.csv", table("y,x,k,n", "{y},{x},g{k},{i}"));
    let outcome = Outcome::of(&desk, &line);
    let lines = Vec::from_iter(outcome.printed.lines());
    assert_eq!(
        (lines.len(), lines[0]),
        (4, "line,prediction,confidence_lower,confidence_upper,prediction_lower,prediction_upper")
    );
    assert!(
        (lines[1].split(',').nth(1).unwrap().parse::<f64>().unwrap() - 22.0).abs() < 1e-6
            && outcome.notes.contains("standard error")
    );
    desk.write("p.csv", "x,k\n1,g9\n");
    desk.refuses(&format!("solve {line}"), "line 2: `g9` in `k` is none of the values");
}

#[test]
fn ids_are_found_past_an_index_and_kept_whole() {
    let desk = Desk::new("ids");
    let user = |i: usize| if i == 5 { "=1+1".to_owned() } else { format!("auth0|{i}") };
    let entries = Vec::from_iter(
        (0..48).map(|k| format!("{},sku|{},{}\n", user(k / 6), k % 6, (1 + k / 6) * (1 + k % 6))),
    );
    let numbered = |from: usize| {
        String::from_iter(entries.iter().zip(from..).map(|(entry, k)| format!("{k},{entry}")))
    };
    let lists = [
        entries.concat(),
        format!(",who,what,stars\n{}", numbered(0)),
        format!("who,what,stars\n{}", numbered(1)),
        numbered(0),
        format!("who,what,0\n{}", entries.concat()),
        format!("0,1,2\n{}", entries.concat()),
    ];
    let asked = [
        "auth0|3,sku|2\n",
        ",who,what\n7,auth0|3,sku|2\n",
        "what,who\nsku|2,auth0|3\n",
        "0,auth0|3,sku|2\n1,auth0|3,sku|2\n",
        "who,what\nauth0|3,sku|2\n",
        "0,1\nauth0|3,sku|2\n",
    ];
    let line = "matrix-completion --entries e.csv --predict p.csv";
    for (list, asked) in lists.iter().zip(asked) {
        desk.write("e.csv", list);
        desk.write("p.csv", asked);
        let printed = Outcome::of(&desk, &format!("{line} --rank 1")).printed;
        let (ids, value) = printed.lines().nth(1).unwrap().rsplit_once(',').unwrap();
        assert!(
            ids == "auth0|3,sku|2" && (value.parse::<f64>().unwrap() - 12.0).abs() < 1e-6,
            "{asked}{printed}"
        );
    }
    desk.write("p.csv", "nobody\u{1b}[2J,nothing\n=1+1,sku|0\n");
    let Outcome { printed, notes, .. } = Outcome::of(&desk, line);
    assert!(
        printed.starts_with("row,column,prediction\nnobody\\u{1b}[2J,nothing,")
            && printed.contains("\n'=1+1,sku|0,"),
        "{printed}"
    );
    assert!(
        printed.lines().count() == 4 && notes.contains("line 1 is taken for new ids"),
        "{notes}"
    );
}

#[test]
fn an_output_is_what_its_name_says_and_stays_private() {
    let desk = Desk::new("outputs");
    desk.write("t.csv", table("y,x", "{y},{x}"));
    desk.write("x.csv", "old");
    let path = desk.0.join("x.csv");
    #[cfg(unix)]
    fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();
    let before = fs::metadata(&path).unwrap().permissions();
    desk.solve(&format!("{FIT} --out x.csv"));
    let values = Vec::from_iter(
        fs::read_to_string(&path).unwrap().lines().map(|line| line.parse::<f64>().unwrap()),
    );
    assert!(values.len() == 2 && (values[0] - 2.0).abs() + (values[1] - 1.0).abs() < 1e-9);
    assert_eq!(fs::metadata(&path).unwrap().permissions(), before);
}
