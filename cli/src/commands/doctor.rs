//! `nestling doctor`

use std::process::ExitCode;

use anyhow::Result;
use nestling_api::board::{Board, Source};
use nestling_device_agent::{Error, Firmware, Options, doctor, open};
use serde::Serialize;

use super::agent;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// Check only this board, and fail if it is not connected.
    #[arg(long, env = "NESTLING_BOARD", value_parser = agent::board())]
    board: Option<&'static Board>,
    /// Which of several probes to use: a serial number, or VID:PID[:SERIAL].
    #[arg(long, env = "NESTLING_PROBE", value_name = "SELECTOR")]
    probe: Option<String>,
    /// Also flash a real board, replacing its program, and check its clock and caches.
    #[arg(long)]
    flash: bool,
    /// Print the udev rule that gives access to ST-Link probes, and check nothing.
    #[arg(long)]
    udev_rule: bool,
    /// Print the findings as JSON.
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum State {
    Ok,
    /// A board that nobody asked for is not plugged in.
    Absent,
    Failed,
}

#[derive(Serialize)]
struct Finding {
    check: String,
    state: State,
    detail: String,
    help: Option<&'static str>,
}

pub fn run(args: Args) -> Result<ExitCode> {
    if args.udev_rule {
        output::say(doctor::UDEV_RULE.trim_end())?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut findings = Vec::new();
    if args.board.is_none() {
        findings.push(training());
    }
    for board in args.board.map_or(Board::all(), std::slice::from_ref) {
        let real = board.source() == Source::Hardware;
        let probe = args.probe.clone().filter(|_| real || args.board.is_some());
        let (state, detail, help) = match examine(&agent::options(board, probe)?, args.flash) {
            Ok(detail) => (State::Ok, detail, None),
            Err(error) => {
                let expected = args.board.is_some() || args.probe.is_some() || args.flash;
                let absent = matches!(error, Error::NoProbe) && !expected;
                let state = if absent { State::Absent } else { State::Failed };
                (state, error.to_string(), Some(error.help()))
            }
        };
        findings.push(Finding { check: board.name.clone(), state, detail, help });
    }

    if args.json {
        output::json(&findings)?;
    } else {
        findings.iter().try_for_each(print)?;
    }
    let failed = findings.iter().any(|finding| finding.state == State::Failed);
    Ok(ExitCode::from(u8::from(failed)))
}

fn training() -> Finding {
    #[cfg(feature = "worker")]
    let (state, detail) = (State::Ok, nestling_worker::device::describe());
    #[cfg(not(feature = "worker"))]
    let (state, detail) = (State::Absent, "this build has no worker".to_owned());
    Finding { check: "training".into(), state, detail, help: None }
}

fn examine(options: &Options, flash: bool) -> Result<String, Error> {
    let mut device = open(options)?;
    let description = device.description();
    if options.board.source() == Source::Hardware && !flash {
        return Ok(format!("{description}; --flash checks its clock and caches too"));
    }
    let found = doctor::start_firmware(&mut *device, &Firmware::built_in(&options.board)?)?;
    Ok(format!("{description}; {found}"))
}

fn print(finding: &Finding) -> Result<()> {
    let state = match finding.state {
        State::Ok => "ok",
        State::Absent => "absent",
        State::Failed => "FAILED",
    };
    output::say(format!("{state:8}{:15}{}", finding.check, finding.detail))?;
    finding.help.iter().try_for_each(|help| output::say(format!("{:23}help: {help}", "")))
}
