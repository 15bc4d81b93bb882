//! The options that say which server a command talks to.

use nestling_api::Client;

use crate::environment::is_typed;

#[derive(clap::Args)]
pub struct Connection {
    /// The server's address.
    #[arg(long, global = true, env = "NESTLING_SERVER", value_name = "URL", display_order = 800)]
    #[arg(default_value = "http://127.0.0.1:8080")]
    server: String,
    /// An access token, for a server that wants one.
    #[arg(long, global = true, env = "NESTLING_TOKEN", hide_env_values = true)]
    #[arg(display_order = 801)]
    token: Option<String>,
    /// A file that holds the token.
    #[arg(long, global = true, env = "NESTLING_TOKEN_FILE", value_name = "FILE")]
    #[arg(display_order = 802, value_parser = |path: &str| crate::text::read(path))]
    token_file: Option<String>,
}

impl Connection {
    pub fn client(&self) -> Client {
        Client::new(&self.server, self.token())
    }

    pub fn token(&self) -> Option<String> {
        let token = self.token.clone().filter(|_| !is_typed("--token-file"));
        token.or(self.token_file.clone())
    }
}
