//! A verdict as JUnit XML and as Markdown.

use std::fmt::Write;

use nestling_api::regression::{Check, Regression, RegressionState, Subject};

use crate::export::{markdown_table, markdown_text};

/// How many of a level's slower layers a summary names.
const LAYERS_SHOWN: usize = 5;

/// Why there is no verdict, if there is none.
fn no_verdict(run: &Regression) -> Option<&str> {
    match run.state {
        RegressionState::Passed | RegressionState::Regressed => None,
        _ => Some(run.error.as_deref().unwrap_or("the run has not ended")),
    }
}

/// XML 1.0 has no way to write most control characters.
fn xml(text: &str) -> String {
    let illegal = |c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}');
    quick_xml::escape::escape(text.replace(illegal, " ")).into_owned()
}

pub fn junit(run: &Regression) -> String {
    let class = xml(&format!("nestling.{}", run.board));
    let mut cases = String::new();
    let mut case = |name: &str, body: String| {
        let name = xml(name);
        let _ =
            writeln!(cases, r#"    <testcase classname="{class}" name="{name}">{body}</testcase>"#);
    };
    for check in &run.checks {
        let message = xml(&check.message);
        let layers: String = check.layers.iter().map(|layer| format!("\n{layer}")).collect();
        let body = match check.passed {
            true => format!("<system-out>{message}</system-out>"),
            false => format!(r#"<failure message="{message}">{message}{}</failure>"#, xml(&layers)),
        };
        case(&check.title(), body);
    }
    let error = no_verdict(run).map(xml);
    if let Some(error) = &error {
        case("measurement", format!(r#"<error message="{error}">{error}</error>"#));
    }
    if !run.notes.is_empty() {
        let _ = writeln!(cases, "    <system-out>{}</system-out>", xml(&run.notes.join("\n")));
    }
    let errors = usize::from(error.is_some());
    let failures = run.checks.iter().filter(|check| !check.passed).count();
    let tests = run.checks.len() + errors;
    let counts = format!(r#"tests="{tests}" failures="{failures}" errors="{errors}""#);
    let suite = xml(&format!("{} on {}", run.candidate.name, run.board));
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {counts}>\n  \
         <testsuite name=\"{suite}\" {counts}>\n{cases}  </testsuite>\n</testsuites>\n"
    )
}

pub fn markdown(run: &Regression) -> String {
    let describe = |subject: &Subject| {
        let firmware = subject.firmware.as_ref().map(|hash| &hash.as_str()[..12]);
        let firmware = firmware.map(|hash| format!(" with firmware `{hash}`")).unwrap_or_default();
        format!("{} (`{}`){firmware}", markdown_text(&subject.name), subject.model)
    };
    let name = run.baseline_name.as_deref().map(|name| format!("{}, ", markdown_text(name)));
    let mut text = format!(
        "### Nestling on {}: {}\n\n- Candidate: {}\n- Baseline: {}{}\n",
        run.board,
        run.state,
        describe(&run.candidate),
        name.unwrap_or_default(),
        describe(&run.baseline)
    );
    let promotion = run.promoted.then_some("The baseline has moved to the candidate.");
    for note in run.notes.iter().map(String::as_str).chain(promotion) {
        let _ = writeln!(text, "- {}", markdown_text(note));
    }
    if let Some(error) = no_verdict(run) {
        return format!("{text}\n{}\n", markdown_text(error));
    }
    let row = |check: &Check| {
        let verdict = if check.passed { "ok" } else { "**worse**" };
        vec![check.title(), verdict.to_owned(), markdown_text(&check.message)]
    };
    let table = markdown_table(&["check", "verdict", "change"], run.checks.iter().map(row));
    let _ = write!(text, "\n{table}");
    for check in run.checks.iter().filter(|check| !check.layers.is_empty()) {
        let _ = writeln!(text, "\nSlower layers at level {}:\n", check.level.unwrap_or(0));
        for layer in check.layers.iter().take(LAYERS_SHOWN) {
            let _ = writeln!(text, "- {}", markdown_text(&layer.to_string()));
        }
        if check.layers.len() > LAYERS_SHOWN {
            let _ = writeln!(text, "- and {} more", check.layers.len() - LAYERS_SHOWN);
        }
    }
    text
}
