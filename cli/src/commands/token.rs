//! `nestling token`

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nestling_api::access::{Role, Token};
use nestling_server::Tokens;

use crate::output;
use crate::service::DataDirectory;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    directory: DataDirectory,
    /// Print JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a token and print it. It cannot be shown again.
    Create {
        /// Says who has it.
        name: String,
        /// One or more of read, submit, worker, agent, firmware and backup.
        #[arg(long, required = true, value_delimiter = ',')]
        role: Vec<Role>,
        /// Write it to this file instead. If the file has this token already, nothing changes.
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Revoke an earlier token of this name.
        #[arg(long)]
        replace: bool,
    },
    /// List the tokens.
    List,
    /// Make a token worthless, at once.
    Revoke { name: String },
}

pub fn run(args: Args) -> Result<()> {
    let data = &args.directory.data;
    if !Tokens::exist_in(data) {
        ensure!(
            matches!(args.action, Action::Create { .. }),
            "{} is not a data directory\nhelp: name the server's with --data",
            data.display()
        );
        eprintln!(
            "note: {} is new; a server uses these tokens if it has the same --data",
            data.display()
        );
    }
    let tokens = Tokens::open(data).with_context(|| format!("cannot open {}", data.display()))?;
    match args.action {
        Action::Create { name, role, output: Some(path), replace } => {
            create_in(&tokens, &name, &role, replace, &path)
        }
        Action::Create { name, role, output: None, replace } => {
            match create(&tokens, &name, &role, replace)? {
                secret if args.json => {
                    output::json(&serde_json::json!({ "name": name, "token": secret }))
                }
                secret => output::say(secret),
            }
        }
        Action::List if args.json => output::json(&tokens.list()?),
        Action::List => {
            let row = |Token { name, roles, created_at }| {
                let roles: Vec<&str> = roles.iter().map(|role| role.as_str()).collect();
                vec![name, roles.join(", "), created_at.to_string()]
            };
            output::say(output::table(
                &["token", "roles", "created"],
                tokens.list()?.into_iter().map(row),
            ))
        }
        Action::Revoke { name } => Ok(tokens.revoke(&name)?),
    }
}

fn create(tokens: &Tokens, name: &str, roles: &[Role], replace: bool) -> Result<String> {
    if replace && tokens.list()?.iter().any(|token| token.name == name) {
        tokens.revoke(name)?;
    }
    Ok(tokens.create(name, roles)?)
}

fn create_in(
    tokens: &Tokens,
    name: &str,
    roles: &[Role],
    replace: bool,
    path: &Path,
) -> Result<()> {
    let held = tokens.find(fs::read_to_string(path).unwrap_or_default().trim())?;
    let same_roles =
        |held: &[Role]| Role::ALL.iter().all(|r| held.contains(r) == roles.contains(r));
    if held.is_some_and(|token| token.name == name && same_roles(&token.roles)) {
        return Ok(());
    }
    // Only its owner can read a temporary file.
    let mut file = output::file_beside(path)?;
    let secret = create(tokens, name, roles, replace)?;
    let written = writeln!(file, "{secret}").and_then(|()| Ok(file.persist(path).map(drop)?));
    if written.is_err() {
        tokens.revoke(name)?;
    }
    written.with_context(|| format!("cannot write {}", path.display()))
}
