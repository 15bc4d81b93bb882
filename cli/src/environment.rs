//! Options from `NESTLING_*` variables.

use std::env;
use std::ffi::OsString;

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, Command};

pub const HELP: &str = "Any option also comes from a variable: --max-slowdown from \
    NESTLING_MAX_SLOWDOWN, and --json from NESTLING_JSON=1. The command line wins, and an empty \
    variable counts as unset.";

/// Gives a variable to each option of `command` and of its subcommands.
pub fn add_variables(command: Command) -> Command {
    command.mut_args(add_variable).mut_subcommands(add_variables)
}

/// The variables that are empty, or turn a flag off. clap would take them for options that were
/// given, and so for bad values or for conflicts with others.
pub fn saying_nothing(command: &Command) -> Vec<OsString> {
    let says_nothing = |option: &&Arg| {
        let Some(value) = option.get_env().and_then(env::var_os) else { return false };
        let off = ["0", "false", "no", "off"].iter().any(|no| value.eq_ignore_ascii_case(no));
        value.is_empty() || (off && matches!(option.get_action(), ArgAction::SetTrue))
    };
    let own = command.get_arguments().filter(says_nothing).filter_map(Arg::get_env);
    own.map(OsString::from).chain(command.get_subcommands().flat_map(saying_nothing)).collect()
}

/// Whether `--option` is on the command line, and does not just come from its variable.
pub fn is_typed(option: &str) -> bool {
    env::args_os().any(|word| word.to_string_lossy().split('=').next() == Some(option))
}

fn add_variable(mut option: Arg) -> Arg {
    if matches!(option.get_action(), ArgAction::SetTrue) {
        option = option.value_parser(BoolishValueParser::new());
    }
    match option.get_long().filter(|_| option.get_env().is_none() && !option.is_hide_set()) {
        Some(long) => {
            let name = format!("NESTLING_{}", long.to_uppercase().replace('-', "_"));
            option.env(&*name.leak()).hide_env(true)
        }
        None => option,
    }
}
