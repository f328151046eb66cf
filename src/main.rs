//! The `pboc` command: parse, wire up, print. The protocols live in the library crates.

mod args;
mod card_types;
mod clock;
mod commands;
mod context;
mod devices;
mod issuer;
mod lab;
mod report;
mod station;
mod trace;

use std::process::ExitCode;

use clap::Parser;

use crate::context::{Context, Globals};
use crate::report::{Exit, Failure};

/// Every party to a PBOC chip-card payment: card, PSAM, reader, terminal and issuer.
///
/// New here? Run `pboc quickstart`.
#[derive(Parser)]
#[command(name = "pboc", version, after_help = EXIT_STATUSES)]
struct Cli {
    #[command(flatten)]
    globals: Globals,
    #[command(subcommand)]
    command: commands::Command,
}

const EXIT_STATUSES: &str = "Exit status: 0 done; 1 declined, or a check found a fault; 2 bad usage or input; \
                             3 link or storage fault, or outcome not yet known.";

fn main() -> ExitCode {
    let exit = match Cli::try_parse() {
        Ok(Cli { globals, command }) => {
            let json = globals.json;
            let result = Context::new(globals).and_then(|context| command.run(&context));
            report::print(result, json)
        }
        Err(usage)
            if usage.use_stderr() && std::env::args_os().any(|argument| argument == "--json") =>
        {
            let message = usage.to_string();
            report::print(
                Err(Failure::new(Exit::BadInput, message.trim_start_matches("error: ").trim_end())),
                true,
            )
        }
        Err(usage) => usage.exit(),
    };
    ExitCode::from(exit as u8)
}

#[cfg(test)]
mod tests {
    use clap::{Command, CommandFactory};

    fn without_help(command: &Command, path: &str) -> Vec<String> {
        let path = format!("{path}{} ", command.get_name());
        let arguments = command.get_arguments().filter(|argument| argument.get_help().is_none());
        let own = arguments.map(|argument| format!("{path}{}", argument.get_id()));
        let own = own.chain(command.get_about().is_none().then(|| path.clone()));
        own.chain(command.get_subcommands().flat_map(|below| without_help(below, &path))).collect()
    }

    #[test]
    fn every_command_and_argument_has_help() {
        super::Cli::command().debug_assert();
        assert_eq!(without_help(&super::Cli::command(), ""), Vec::<String>::new());
    }
}
