//! Who is calling, and whether they may.
//!
//! Without tokens the server trusts whatever runs on its machine, but not the pages that a browser
//! there has open: those betray themselves by a foreign `Origin` or, after rebinding a name to the
//! loopback address, by a foreign `Host`.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use nestling_api::Hash;
use nestling_api::access::Role;
use nestling_api::task::Skill;

use crate::app::App;
use crate::error::{Error, Result};
use crate::store::tokens;

pub const COOKIE: &str = "nestling_token";

/// Added to each request by [`identify`].
#[derive(Clone)]
pub enum Caller {
    /// The server wants no token, or this is its own.
    Trusted,
    Token {
        name: String,
        roles: Vec<Role>,
    },
    Anonymous,
    /// It sent a token that is unknown or revoked.
    Rejected,
}

impl Caller {
    pub async fn with_secret(app: &App, secret: Option<&str>) -> Result<Self> {
        if !app.config.tokens_required() {
            return Ok(Self::Trusted);
        }
        let Some(secret) = secret.map(str::trim) else { return Ok(Self::Anonymous) };
        // Hashes are compared, so the time taken says nothing about the secret.
        if Hash::of(secret.as_bytes()) == Hash::of(app.own_secret.as_bytes()) {
            return Ok(Self::Trusted);
        }
        let token = tokens::find(&mut *app.store.read().await?, secret).await?;
        Ok(token
            .map_or(Self::Rejected, |token| Self::Token { name: token.name, roles: token.roles }))
    }

    /// Passes if the caller has any of `wanted`.
    pub fn require(&self, wanted: &[Role]) -> Result<()> {
        let unauthorised = |detail| {
            Error::refuse(StatusCode::UNAUTHORIZED, detail).help(
                "make one on the server with `nestling token create`, and send it as \
                 `Authorization: Bearer TOKEN` or set NESTLING_TOKEN",
            )
        };
        match self {
            Self::Trusted => Ok(()),
            Self::Anonymous => Err(unauthorised("this server wants a token")),
            Self::Rejected => Err(unauthorised("the token is unknown or was revoked")),
            Self::Token { roles, .. }
                if roles.iter().any(|r| wanted.iter().any(|&w| r.grants(w))) =>
            {
                Ok(())
            }
            Self::Token { name, .. } => {
                let roles: Vec<&str> = wanted.iter().map(|role| role.as_str()).collect();
                let detail = format!("the token {name:?} lacks the role {}", roles.join(" or "));
                Err(Error::refuse(StatusCode::FORBIDDEN, detail).help(format!(
                    "make one with `nestling token create NAME --role {}`",
                    roles[0]
                )))
            }
        }
    }

    pub fn require_skill(&self, skill: &Skill) -> Result<()> {
        self.require(match skill {
            Skill::Train { .. } => &[Role::Worker],
            Skill::Measure { .. } => &[Role::Agent],
        })
    }
}

/// Refuses requests from foreign pages, and attaches the [`Caller`] to the others.
pub async fn identify(
    State(app): State<Arc<App>>,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    let headers = request.headers();
    if !app.config.tokens_required() {
        check_local(headers)?;
    }
    check_origin(headers)?;
    let caller = Caller::with_secret(&app, secret(headers)).await?;
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

/// Lets through callers that have one of a route's roles.
pub async fn guard(
    State(roles): State<&'static [Role]>,
    request: Request,
    next: Next,
) -> Result<Response> {
    request.extensions().get::<Caller>().unwrap_or(&Caller::Anonymous).require(roles)?;
    Ok(next.run(request).await)
}

fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

fn secret(headers: &HeaderMap) -> Option<&str> {
    let bearer = text(headers, header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let cookies = headers.get_all(header::COOKIE).iter().filter_map(|value| value.to_str().ok());
    let mut cookies = cookies.flat_map(|line| line.split(';')).filter_map(|c| c.split_once('='));
    bearer.or_else(|| cookies.find(|(name, _)| name.trim() == COOKIE)).map(|(_, secret)| secret)
}

fn check_local(headers: &HeaderMap) -> Result<()> {
    const HELP: &str = "use http://localhost, or start the server with --require-tokens";
    let host = text(headers, header::HOST).unwrap_or_default();
    let is_loopback = host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
    });
    let proxy_headers = ["forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip"];
    let detail = if !is_loopback {
        format!("this server wants no token, so it does not answer to the Host {host:?}")
    } else if proxy_headers.iter().any(|name| headers.contains_key(*name)) {
        "this server wants no token, so it does not answer through a proxy".to_owned()
    } else {
        return Ok(());
    };
    Err(Error::refuse(StatusCode::FORBIDDEN, detail).help(HELP))
}

fn check_origin(headers: &HeaderMap) -> Result<()> {
    let Some(origin) = text(headers, header::ORIGIN) else { return Ok(()) };
    // A page of another origin cannot set either header without a preflight, which we never allow.
    let hosts = [text(headers, header::HOST), text(headers, "x-forwarded-host")];
    let page = origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://"));
    if page.is_some_and(|page| hosts.iter().flatten().any(|host| host.eq_ignore_ascii_case(page))) {
        return Ok(());
    }
    let detail = format!("requests from pages of another Origin, {origin:?}, are refused");
    Err(Error::refuse(StatusCode::FORBIDDEN, detail).help("a proxy must pass on the Host header"))
}
