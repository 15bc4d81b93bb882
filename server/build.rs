//! Puts the dashboard in `$OUT_DIR/dashboard`, from where the crate embeds it.
//!
//! `NESTLING_DASHBOARD_DIST` names a dashboard that is already built, or is `skip` for none.
//! Without it, a release build runs npm on a copy of `web/`, and any build falls back on `web/dist`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

const SETTING: &str = "NESTLING_DASHBOARD_DIST";
/// What `web/` holds besides the dashboard's sources.
const NOT_SOURCES: [&str; 5] =
    ["node_modules", "dist", "tests", "test-results", "playwright-report"];

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=../migrations");
    println!("cargo::rerun-if-env-changed={SETTING}");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let web = Path::new("../web");
    let built = match env::var_os(SETTING).filter(|setting| !setting.is_empty()) {
        Some(setting) if setting == "skip" => None,
        // A relative path starts at the workspace's root.
        Some(setting) => Some(watched(Path::new("..").join(setting))),
        None if env::var("PROFILE").is_ok_and(|profile| profile == "release") => {
            build(web, &out.join("web")).map(Some).unwrap_or_else(|error| {
                println!("cargo::warning=the dashboard was not built: {error}");
                prebuilt(web)
            })
        }
        None => prebuilt(web),
    };
    let dashboard = out.join("dashboard");
    remove(&dashboard)?;
    fs::create_dir(&dashboard)?;
    built.map_or(Ok(()), |built| {
        let named = |error| io::Error::other(format!("{}: {error}", built.display()));
        copy(&built, &dashboard).map_err(named)
    })
}

fn prebuilt(web: &Path) -> Option<PathBuf> {
    web.join("dist/index.html").exists().then(|| watched(web.join("dist")))
}

fn watched(path: PathBuf) -> PathBuf {
    println!("cargo::rerun-if-changed={}", path.display());
    path
}

/// Builds in `workshop`, because a build script must leave its sources as they are.
fn build(web: &Path, workshop: &Path) -> io::Result<PathBuf> {
    fs::create_dir_all(workshop)?;
    for entry in fs::read_dir(web)? {
        let name = entry?.file_name();
        if !NOT_SOURCES.iter().any(|other| name == *other) {
            remove(&workshop.join(&name))?;
            copy(&watched(web.join(&name)), &workshop.join(&name))?;
        }
    }
    let lock = fs::read(web.join("package-lock.json"))?;
    let installed = workshop.join("node_modules/.installed-from");
    if fs::read(&installed).ok().as_ref() != Some(&lock) {
        npm(workshop, &["ci", "--include=dev", "--no-audit", "--no-fund"])?;
        fs::write(installed, lock)?;
    }
    npm(workshop, &["run", "build"])?;
    Ok(workshop.join("dist"))
}

fn npm(directory: &Path, arguments: &[&str]) -> io::Result<()> {
    let output = Command::new("npm").args(arguments).current_dir(directory).output();
    let output = output.map_err(|error| io::Error::other(format!("cannot run npm: {error}")))?;
    if output.status.success() {
        return Ok(());
    }
    let errors = String::from_utf8_lossy(&output.stderr);
    let cause: Vec<&str> = errors.lines().filter(|line| !line.trim().is_empty()).take(3).collect();
    Err(io::Error::other(format!("`npm {}` failed: {}", arguments.join(" "), cause.join(" "))))
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    fs::create_dir_all(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let name = entry?.file_name();
        copy(&from.join(&name), &to.join(&name))
    })
}

fn remove(path: &Path) -> io::Result<()> {
    match path.metadata() {
        Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path),
        Ok(_) => fs::remove_file(path),
        Err(_) => Ok(()),
    }
}
