//! Who is using the console, and whether a request really comes from its pages.

use axum::{extract::Request, response::Response};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use chrono::Utc;
use entitled_core::{Id, input::value, limits};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use maud::html;
use ring::hmac;

use super::{
    Fields,
    html::{self, Page},
    redirect,
};
use crate::{
    api::{
        auth::{Guard, Key, Scope},
        error::{Error, Result},
    },
    service::Call,
    telemetry::audit::trail,
};

const COOKIE: &str = "entitled_session";
const LIFE_SECONDS: i64 = 12 * 3600;

/// A sign-in proxy, which names each person in a header.
pub struct Proxy {
    pub header: HeaderName,
    pub scope: Scope,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Proof {
    Session,
    Proxy,
    /// The server has no keys, and listens only on this machine.
    None,
}

pub struct Visitor {
    pub name: Id,
    pub scope: Scope,
    pub proof: Proof,
}

impl Visitor {
    pub fn call(&self) -> Call {
        Call {
            caller: self.name.clone(),
            is_support: self.scope == Scope::Support,
            is_user: self.proof == Proof::Proxy,
            span: tracing::Span::none(),
            traceparent: None,
        }
    }
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// A browser says where each request comes from, and no page can make it say otherwise. A post must
/// come from the console itself. With no keys, another site may do no more than link to it.
pub fn admit_origin(request: &Request, guard: &Guard) -> Result<()> {
    let headers = request.headers();
    let host = request.uri().authority().map(|it| it.as_str()).or(text(headers, "host"));
    let origin = text(headers, "origin").map(|it| it.split_once("://").map(|it| it.1) == host);
    let is_own = text(headers, "sec-fetch-site")
        .map(|site| matches!(site, "same-origin" | "none"))
        .or(origin);
    let is_link = text(headers, "sec-fetch-dest") == Some("document");
    let is_admitted = match *request.method() {
        Method::GET | Method::HEAD => {
            guard.open != Some(Scope::Admin) || is_own != Some(false) || is_link
        }
        _ => is_own == Some(true),
    };
    if is_admitted {
        Ok(())
    } else {
        Err(Error::Forbidden("this request did not come from the console's own pages"))
    }
}

/// A session holds only its end, signed with its key. So any replica can check it, and it ends
/// when that key is removed.
fn signed_part(ends: i64) -> String {
    format!("console session until {ends}")
}

fn sessions(headers: &HeaderMap) -> impl Iterator<Item = (i64, Vec<u8>)> {
    let cookies = headers.get_all(header::COOKIE).iter().filter_map(|it| it.to_str().ok());
    cookies.flat_map(|it| it.split(';')).filter_map(|cookie| {
        let (ends, tag) = cookie.trim().strip_prefix(COOKIE)?.strip_prefix('=')?.split_once('.')?;
        Some((ends.parse().ok()?, URL_SAFE_NO_PAD.decode(tag).ok()?))
    })
}

fn may_sign_in(key: &&Key) -> bool {
    key.scope.includes(Scope::Viewer)
}

pub fn identify(headers: &HeaderMap, guard: &Guard, proxy: Option<&Proxy>) -> Option<Visitor> {
    let by_session = sessions(headers).filter(|it| it.0 > Utc::now().timestamp()).take(4).find_map(
        |(ends, tag)| {
            let signed = |key: &&Key| {
                hmac::verify(&key.signer(), signed_part(ends).as_bytes(), &tag).is_ok()
            };
            let key = guard.keys.iter().rev().filter(may_sign_in).find(signed)?;
            Some(Visitor { name: key.name.clone(), scope: key.scope, proof: Proof::Session })
        },
    );
    let by_proxy = || {
        let proxy = proxy?;
        // Of several, one may be the client's own.
        let mut values = headers.get_all(&proxy.header).iter();
        let name = values.next().filter(|_| values.next().is_none())?;
        let name = value::trim(str::from_utf8(name.as_bytes()).ok()?);
        limits::id("", name).ok()?;
        Some(Visitor { name: name.into(), scope: proxy.scope, proof: Proof::Proxy })
    };
    let is_open = guard.open == Some(Scope::Admin) && proxy.is_none();
    let unnamed = || {
        is_open.then(|| Visitor {
            name: "anonymous".into(),
            scope: Scope::Admin,
            proof: Proof::None,
        })
    };
    by_session.or_else(by_proxy).or_else(unnamed)
}

fn with_cookie(mut response: Response, value: &str, seconds: i64, is_secure: bool) -> Response {
    let secure = if is_secure { "; Secure" } else { "" };
    let cookie = format!(
        "{COOKIE}={value}; Path=/console; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}"
    );
    response.headers_mut().extend(HeaderValue::try_from(cookie).map(|it| (header::SET_COOKIE, it)));
    response
}

pub fn sign_in(headers: &HeaderMap, guard: &Guard, fields: &Fields) -> Response {
    let next =
        Some(fields.get("next")).filter(|it| it.starts_with("/console/")).unwrap_or("/console/");
    let Some(key) = guard.keys.find(value::trim(fields.get("key")).as_bytes()).filter(may_sign_in)
    else {
        trail().refused("Console", "bad_key", || None);
        return form(next, Some("That is not a viewer, support or admin key."));
    };
    let ends = Utc::now().timestamp() + LIFE_SECONDS;
    let tag = URL_SAFE_NO_PAD.encode(hmac::sign(&key.signer(), signed_part(ends).as_bytes()));
    let is_secure = text(headers, "origin").is_some_and(|it| it.starts_with("https:"));
    with_cookie(redirect(next), &format!("{ends}.{tag}"), LIFE_SECONDS, is_secure)
}

pub fn sign_out() -> Response {
    with_cookie(redirect("/console/"), "", 0, false)
}

pub fn form(next: &str, problem: Option<&str>) -> Response {
    let body = html! {
        form.card.narrow method="post" action="/console/sign-in" {
            h1 { "Sign in" }
            @if let Some(problem) = problem { p.notice.bad role="alert" { (problem) } }
            input type="hidden" name="next" value=(next);
            label for="key" { "Your key" }
            input #key name="key" type="password" autocomplete="current-password" required autofocus aria-describedby="key-hint";
            p.hint #key-hint { "Whoever runs this service can give you one. What you do is recorded under its name." }
            button.primary { "Sign in" }
        }
    };
    html::respond(StatusCode::UNAUTHORIZED, Page::new("Sign in", body), None)
}
