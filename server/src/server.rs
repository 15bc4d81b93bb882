//! Starting and stopping the server.

use std::fs::{self, File, TryLockError};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use nestling_api::Client;
use nestling_datasets::Limits;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use crate::app::App;
use crate::error::{Error, Result};
use crate::store::{leases, tokens};
use crate::{deletion, janitor, routes};

/// How long requests under way get to end when the server stops.
const GRACE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Holds the database and the artifacts. It is created if need be.
    pub data: PathBuf,
    pub listen: SocketAddr,
    /// Wants tokens on loopback too. On any other address they are always wanted.
    pub require_tokens: bool,
    /// How long a holder may be silent before its task passes on.
    pub lease: Duration,
    /// How many attempts in a row may fail, with no checkpoint between them.
    pub max_attempts: u32,
    /// The pause before a failed task's first retry. It doubles with each further one.
    pub retry_pause: Duration,
    pub limits: Limits,
    /// A host that has the presets' files, to use instead of their own.
    pub preset_mirror: Option<String>,
    /// Serves the dashboard from this directory instead of the built-in one.
    pub dashboard: Option<PathBuf>,
}

impl Config {
    /// Listens on a free port of the loopback address.
    pub fn new(data: impl Into<PathBuf>) -> Self {
        Self {
            data: data.into(),
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            require_tokens: false,
            lease: Duration::from_secs(30),
            max_attempts: 5,
            retry_pause: Duration::from_secs(2),
            limits: Limits::default(),
            preset_mirror: None,
            dashboard: None,
        }
    }

    pub(crate) fn tokens_required(&self) -> bool {
        self.require_tokens || !self.listen.ip().to_canonical().is_loopback()
    }
}

/// A running server. Dropping it stops it.
pub struct Server {
    app: Arc<App>,
    address: SocketAddr,
    runtime: Option<Runtime>,
    serving: JoinHandle<io::Result<()>>,
    _lock: File,
}

impl Server {
    /// Returns once the server is listening.
    pub fn start(config: Config) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .thread_name("server")
            .enable_all()
            .build()?;
        let listener = runtime.block_on(TcpListener::bind(config.listen)).map_err(|error| {
            let help = "choose another address with --listen, or stop what is using this one";
            Error::internal(format!("cannot listen on {}: {error}\nhelp: {help}", config.listen))
        })?;
        let address = listener.local_addr()?;
        let data = config.data.clone();
        let unusable =
            |error| Error::internal(format!("cannot keep data in {}: {error}", data.display()));
        let lock = lock(&data).map_err(unusable)?;
        let app = runtime.block_on(open(config)).map_err(unusable)?;
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        let serve = axum::serve(listener, routes::router(&app))
            .with_graceful_shutdown(app.shutdown.clone().cancelled_owned());
        let serving = runtime.spawn(serve.into_future());
        runtime.spawn(janitor::run(Arc::clone(&app)));
        Ok(Self { app, address, runtime: Some(runtime), serving, _lock: lock })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where this machine reaches it.
    pub fn url(&self) -> String {
        let ip = match self.address.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            ip => ip,
        };
        format!("http://{}", SocketAddr::new(ip, self.address.port()))
    }

    /// A client with every role, for as long as this server runs.
    pub fn client(&self) -> Client {
        Client::new(&self.url(), Some(self.app.own_secret.clone()))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.app.shutdown.cancel();
        if let Some(runtime) = self.runtime.take() {
            runtime.block_on(async {
                let _ = tokio::time::timeout(GRACE, &mut self.serving).await;
                let _ = tokio::time::timeout(GRACE, self.app.store.close()).await;
            });
            runtime.shutdown_background();
        }
    }
}

/// Takes the data directory for this process. The system frees the lock however the process ends.
fn lock(data: &Path) -> Result<File> {
    fs::create_dir_all(data)?;
    let file = File::create(data.join("nestling.lock"))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::internal(
            "another server is using it\nhelp: stop that one, or choose another with --data",
        )),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

async fn open(config: Config) -> Result<Arc<App>> {
    let app = App::open(config).await?;
    let mut db = app.store.write().await?;
    leases::extend_all(&mut db, app.config.lease).await?;
    if app.config.tokens_required() && tokens::list(&mut db).await?.is_empty() {
        tracing::warn!(
            "requests need a token, and there is none yet; make one with \
             `nestling token create NAME --role submit --data {}`",
            app.config.data.display()
        );
    }
    db.commit().await?;
    deletion::keep_reserve(&app).await;
    Ok(Arc::new(app))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_address_but_loopback_wants_tokens() {
        let wants = |listen: &str| {
            Config { listen: listen.parse().unwrap(), ..Config::new("") }.tokens_required()
        };
        assert_eq!(["0.0.0.0:80", "[::]:80", "192.0.2.1:80"].map(wants), [true; 3]);
        assert_eq!(["127.0.0.1:80", "[::1]:80", "[::ffff:127.0.0.1]:80"].map(wants), [false; 3]);
    }
}
