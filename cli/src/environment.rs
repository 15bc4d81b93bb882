//! Options from `NESTLING_*` variables.

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, Command};

pub const HELP: &str = "Any option also comes from a variable: --max-slowdown from \
    NESTLING_MAX_SLOWDOWN, and --json from NESTLING_JSON=1. The command line wins.";

/// Gives a variable to each option of `command` and of its subcommands.
pub fn add_variables(command: Command) -> Command {
    command.mut_args(add_variable).mut_subcommands(add_variables)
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
