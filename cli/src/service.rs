//! Running the server in this process, alone or with a worker and the emulated board.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use nestling_api::Client;
use nestling_api::board::{Board, DEFAULT_BOARD};
use nestling_api::lease::Stop;
use nestling_server::{Config, Server};

pub const DEFAULT_LISTEN: &str = "127.0.0.1:8080";

#[derive(clap::Args)]
pub struct DataDirectory {
    /// Where the server keeps its database and its files.
    #[arg(long, global = true, env = "NESTLING_DATA", value_name = "DIR")]
    #[arg(default_value = "nestling-data")]
    pub data: PathBuf,
}

#[derive(clap::Args)]
pub struct ServerOptions {
    #[command(flatten)]
    directory: DataDirectory,
    /// The address to listen on. On any but loopback, requests need a token.
    #[arg(long, env = "NESTLING_LISTEN", value_name = "ADDR", default_value = DEFAULT_LISTEN)]
    #[arg(value_parser = address)]
    pub listen: SocketAddr,
    /// Want tokens on loopback too, as behind a reverse proxy.
    #[arg(long, env = "NESTLING_REQUIRE_TOKENS")]
    require_tokens: bool,
    /// How long a worker or an agent may be silent before its task passes on.
    #[arg(long, env = "NESTLING_LEASE_SECONDS", value_name = "N", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    lease_seconds: u32,
    /// How many attempts at a task may fail in a row.
    #[arg(long, env = "NESTLING_MAX_ATTEMPTS", value_name = "N", default_value_t = 5)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    max_attempts: u32,
    /// The largest archive that may be uploaded.
    #[arg(long, env = "NESTLING_MAX_UPLOAD_MIB", value_name = "N")]
    max_upload_mib: Option<u32>,
    /// The address of a folder that has the presets' files, for the server's own downloads.
    #[arg(long, env = "NESTLING_MIRROR", value_name = "URL")]
    mirror: Option<String>,
    /// Serve the dashboard from this folder instead of the built-in one.
    #[arg(long, env = "NESTLING_DASHBOARD", value_name = "DIR")]
    dashboard: Option<PathBuf>,
}

/// `HOST:PORT`, or a port alone for one on loopback.
fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = match text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>() {
        Ok(port) => format!("127.0.0.1:{port}"),
        Err(_) => text.to_owned(),
    };
    text.parse().map_err(|_| "write it as IP:PORT, such as 127.0.0.1:8080 or 0.0.0.0:8080")
}

impl ServerOptions {
    pub fn start(self) -> Result<Server> {
        let mut config = Config::new(self.directory.data);
        config.listen = self.listen;
        config.require_tokens = self.require_tokens;
        config.lease = Duration::from_secs(self.lease_seconds.into());
        config.max_attempts = self.max_attempts;
        config.preset_mirror = self.mirror;
        config.dashboard = self.dashboard;
        if let Some(mebibytes) = self.max_upload_mib {
            config.limits.upload_bytes = u64::from(mebibytes) << 20;
        }
        Ok(Server::start(config)?)
    }
}

#[derive(clap::Args)]
pub struct CrewOptions {
    /// What the worker trains on.
    #[cfg(feature = "worker")]
    #[arg(long, env = "NESTLING_DEVICE", value_enum, default_value_t)]
    device: crate::commands::worker::DeviceChoice,
}

/// A worker and the emulated board's agent, on threads. Dropping it stops them, which they need the
/// server for: a worker saves a checkpoint and hands its task back.
pub struct Crew {
    members: Vec<(&'static str, JoinHandle<Result<()>>)>,
    stop: Stop,
}

impl Crew {
    pub fn start(server: &Server, options: CrewOptions, stop: &Stop) -> Result<Self> {
        let mut crew = Self { members: Vec::new(), stop: stop.clone() };
        crew.spawn("worker", server, move |client, stop| work(client, options, stop))?;
        crew.spawn("emulated board", server, |client, stop| {
            let board = Board::named(DEFAULT_BOARD).context("the default board is unknown")?;
            let options = nestling_device_agent::Options::new(board);
            Ok(nestling_device_agent::run(client, &options, stop)?)
        })?;
        Ok(crew)
    }

    fn spawn(
        &mut self,
        name: &'static str,
        server: &Server,
        run: impl FnOnce(Client, Stop) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (client, stop) = (server.client(), self.stop.clone());
        // As much stack as a main thread has, which is what each gets as a command of its own.
        let thread = thread::Builder::new().name(name.to_owned()).stack_size(8 << 20);
        self.members.push((name, thread.spawn(move || run(client, stop))?));
        Ok(())
    }

    /// The error of a member that has stopped since the last call.
    pub fn check(&mut self) -> Result<()> {
        let Some(at) = self.members.iter().position(|(_, thread)| thread.is_finished()) else {
            return Ok(());
        };
        let (name, thread) = self.members.remove(at);
        let ended = thread.join().unwrap_or_else(|_| Err(anyhow::anyhow!("it panicked")));
        ended.with_context(|| format!("the {name} has stopped"))
    }

    /// Waits for the stop flag. The service is of use without a member, so one's end is only logged.
    pub fn wait(mut self) {
        while !self.stop.sleep(Duration::from_millis(250)) {
            if let Err(error) = self.check() {
                tracing::error!("{error:#}");
            }
        }
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        self.stop.set();
        for (_, thread) in self.members.drain(..) {
            if let Ok(Err(error)) = thread.join() {
                tracing::warn!("{error:#}");
            }
        }
    }
}

#[cfg(feature = "worker")]
fn work(client: Client, options: CrewOptions, stop: Stop) -> Result<()> {
    crate::commands::worker::work(client, options.device, false, stop)
}

#[cfg(not(feature = "worker"))]
fn work(_: Client, _: CrewOptions, _: Stop) -> Result<()> {
    anyhow::bail!("this binary was built without one\nhelp: build it with the default features")
}
