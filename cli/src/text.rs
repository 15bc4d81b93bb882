//! Reading what a person typed or saved.

use std::path::Path;
use std::{fs, io};

/// UTF-8, or whatever a byte-order mark declares: PowerShell's `>` writes UTF-16.
pub fn read(path: impl AsRef<Path>) -> io::Result<String> {
    let bytes = fs::read(path)?;
    let (text, _, damaged) = encoding_rs::UTF_8.decode(&bytes);
    if damaged {
        let line = text.split('\u{fffd}').next().unwrap_or_default().matches('\n').count() + 1;
        return Err(io::Error::other(format!("line {line} is not UTF-8\nhelp: save it as UTF-8")));
    }
    Ok(text.into_owned())
}

/// JSON has no infinity and no NaN, so either would reach the server as an absent value.
pub fn number(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite()).ok_or("it is not a number")
}
