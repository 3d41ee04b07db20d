//! The support console: pages rendered on the server, from the same services as the API.

mod account;
mod actions;
mod answer;
mod attention;
mod catalog;
mod history;
mod html;
mod overview;
mod search;
mod session;
mod timeline;
mod usage;

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Router,
    extract::Request,
    response::{IntoResponse, Response},
    routing::any,
};
use entitled_billing::adapter::Mode;
use entitled_core::{limits::Invalid, provider::Provider};
use http::{HeaderValue, Method, StatusCode, header};

pub use self::session::Proxy;
use self::{html::Page, session::Visitor};
use crate::{
    api::{
        auth::{Guard, Scope},
        error::{Error, Result},
        http::body,
    },
    service::{
        self, accounts::Accounts, checks::Checker, events::outbox::Outbox, history::History,
        metering::Metering, payments::Payments,
    },
};

/// Room for a pasted catalog, percent-encoded.
const MAX_FORM_BYTES: usize = 4 << 20;
const MAX_FIELDS: usize = 32;

const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; \
         form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub struct Console {
    pub accounts: Accounts,
    pub history: History,
    pub metering: Metering,
    pub payments: Payments,
    pub outbox: Outbox,
    pub checker: Arc<Checker>,
    pub proxy: Option<Proxy>,
    /// Of the providers that are pinned to one, for links to their dashboards.
    pub modes: BTreeMap<Provider, Mode>,
    pub overview: overview::Cache,
}

/// The fields of a query and a form together.
#[derive(Default)]
struct Fields(BTreeMap<String, String>);

impl Fields {
    fn add(&mut self, encoded: &[u8]) {
        self.0.extend(
            url::form_urlencoded::parse(encoded)
                .take(MAX_FIELDS)
                .map(|it| (it.0.into(), it.1.into())),
        );
    }

    /// Empty if there is none.
    fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }
}

/// One request of someone who is signed in.
struct Visit<'a> {
    console: &'a Console,
    visitor: Visitor,
    fields: Fields,
}

impl Visit<'_> {
    /// By the API's own rule for that method.
    fn may(&self, method: &str) -> bool {
        self.visitor.scope.includes(Scope::Admin.of_method(method))
    }

    fn require(&self, method: &str) -> Result<()> {
        if self.may(method) { Ok(()) } else { Err(Error::Forbidden("your key may not do this")) }
    }

    fn show(&self, page: Page) -> Response {
        html::respond(StatusCode::OK, page, Some(&self.visitor))
    }
}

pub fn router(console: Console, guard: &Guard) -> Router {
    let shared = Arc::new((console, guard.clone()));
    let handler = any(async move |request: Request| {
        let mut response = shared.0.answer(&shared.1, request).await;
        for (name, value) in HEADERS {
            response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
        }
        response
    });
    ["/console", "/console/", "/console/{*page}"]
        .iter()
        .fold(Router::new(), |all, path| all.route(path, handler.clone()))
}

fn redirect(to: &str) -> Response {
    let to = HeaderValue::from_str(to).unwrap_or(HeaderValue::from_static("/console/"));
    (StatusCode::SEE_OTHER, [(header::LOCATION, to)]).into_response()
}

fn asset(name: &str) -> Option<Response> {
    let (kind, text) = match name {
        "console.css" => ("text/css; charset=utf-8", include_str!("assets/console.css")),
        "console.js" => ("text/javascript; charset=utf-8", include_str!("assets/console.js")),
        "icon.svg" => ("image/svg+xml", include_str!("assets/icon.svg")),
        _ => return None,
    };
    Some(body::cached_for("max-age=300", body::respond(StatusCode::OK, kind, text)))
}

fn failure(error: &Error, visitor: Option<&Visitor>) -> Response {
    let status = error.connect_code().1;
    let title = match status {
        StatusCode::NOT_FOUND => "Not found",
        StatusCode::FORBIDDEN => "Not allowed",
        _ if status.is_server_error() => "That did not work just now",
        _ => "That cannot be done",
    };
    let body = maud::html! {
        section.card.empty {
            h1 { (title) }
            p { (html::sentence(&error.to_string())) }
            p { a href="/console/" { "Go to the overview" } }
        }
    };
    html::respond(status, Page::new(title, body), visitor)
}

impl Console {
    async fn answer(&self, guard: &Guard, request: Request) -> Response {
        let is_post = request.method() == Method::POST;
        let admitted =
            guard.admit_host(&request).and_then(|()| session::admit_origin(&request, guard));
        if let Err(error) = admitted {
            return failure(&error, None);
        }
        if !is_post && ![Method::GET, Method::HEAD].contains(request.method()) {
            return body::only("GET, POST");
        }
        let (head, form) = request.into_parts();
        let Some(page) = head.uri.path().strip_prefix("/console/") else {
            return redirect("/console/");
        };
        if let Some(asset) = asset(page) {
            return asset;
        }
        let visitor = session::identify(&head.headers, guard, self.proxy.as_ref());
        let mut fields = Fields::default();
        fields.add(head.uri.query().unwrap_or_default().as_bytes());
        if is_post {
            match body::read(form, if visitor.is_some() { MAX_FORM_BYTES } else { 16 << 10 }).await
            {
                Ok(bytes) => fields.add(&bytes),
                Err(error) => return failure(&error, visitor.as_ref()),
            }
        }
        let visitor = match (page, is_post, visitor) {
            ("sign-in", true, _) => return session::sign_in(&head.headers, guard, &fields),
            ("sign-out", true, _) => return session::sign_out(),
            (_, _, None) => {
                return session::form(
                    head.uri.path_and_query().filter(|_| !is_post).map_or("", |it| it.as_str()),
                    None,
                );
            }
            (_, _, Some(visitor)) => visitor,
        };
        let visit = Visit { console: self, visitor, fields };
        let answer = match (page, is_post) {
            ("", false) => overview::show(&visit).await,
            ("sign-in", false) => Ok(redirect("/console/")),
            ("search", false) => search::show(&visit).await,
            ("account", false) => account::show(&visit).await,
            ("account/version", false) => {
                account::version(&visit).await.map(|it| body::text(StatusCode::OK, &it))
            }
            ("action", _) => actions::handle(&visit, is_post).await,
            ("attention", false) => attention::show(&visit).await,
            ("attention", true) => attention::remedy(&visit).await,
            ("catalog", _) => catalog::show(&visit, is_post).await,
            _ => Err(service::Error::NotFound("there is no such page".into()).into()),
        };
        answer.unwrap_or_else(|error| failure(&error, Some(&visit.visitor)))
    }
}

fn invalid(field: &str) -> impl Fn(String) -> Error {
    move |problem| Invalid::new(field, problem).into()
}
