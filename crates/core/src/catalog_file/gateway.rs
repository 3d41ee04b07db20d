//! The catalog's `[gateway]` table and its `[[route]]` entries.

use std::path::PathBuf;

use http::HeaderName;
use serde::{Deserialize, Deserializer, de::Error};
use toml::Spanned;
use url::Url;

use super::Builder;
use crate::{
    catalog::{
        Action,
        gateway::{Gateway, Jwt, KeySetSource},
        policy::Verdict,
    },
    input::{toml_file::LineError, value},
    routes::{Pattern, Route, Routes},
    text::{quoted, suggest},
};

const MAX_ROUTES: usize = 5000;
const METHODS: [&str; 10] =
    ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE", "QUERY"];

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GatewayEntry {
    #[serde(deserialize_with = "header")]
    pub account_header: Option<HeaderName>,
    #[serde(deserialize_with = "header")]
    pub roles_header: Option<HeaderName>,
    pub jwt: Option<Spanned<JwtEntry>>,
    pub unmatched: Verdict,
    pub shadow: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct JwtEntry {
    #[serde(default, deserialize_with = "url")]
    pub jwks_url: Option<Url>,
    pub jwks_file: Option<PathBuf>,
    pub issuer: String,
    #[serde(deserialize_with = "one_or_more")]
    pub audience: Vec<String>,
    pub audience_claim: Option<String>,
    pub account_claim: Option<String>,
    pub roles_claim: Option<String>,
    pub cookie: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[route]] table")]
pub struct RouteEntry {
    path: Spanned<String>,
    host: Option<String>,
    methods: Option<Vec<String>>,
    feature: Option<Spanned<String>>,
    #[serde(default)]
    public: bool,
    action: Option<Action>,
    #[serde(default)]
    page: bool,
    #[serde(default)]
    shadow: bool,
}

impl Builder<'_> {
    pub(super) fn gateway(&self) -> Result<Gateway, LineError> {
        let entry = &self.file.gateway;
        Ok(Gateway {
            account_header: entry.account_header.clone(),
            roles_header: entry.roles_header.clone(),
            jwt: entry.jwt.as_ref().map(|jwt| self.jwt(jwt)).transpose()?,
            unmatched: entry.unmatched,
            shadow: entry.shadow,
        })
    }

    fn jwt(&self, entry: &Spanned<JwtEntry>) -> Result<Jwt, LineError> {
        let (gateway, span, entry) = (&self.file.gateway, entry.span(), entry.get_ref());
        let key_set = match (&entry.jwks_url, &entry.jwks_file) {
            (Some(url), None) => KeySetSource::Url(url.clone()),
            (None, Some(path)) => KeySetSource::File(path.clone()),
            _ => return Err(self.source.error(span, "give either jwks_url or jwks_file")),
        };
        if gateway.account_header.is_some() || gateway.roles_header.is_some() {
            let message = "with [gateway.jwt], no account_header or roles_header is trusted";
            return Err(self.source.error(span, message));
        }
        Ok(Jwt {
            key_set,
            issuer: entry.issuer.clone(),
            audience: entry.audience.clone(),
            audience_claim: entry.audience_claim.clone(),
            account_claim: entry.account_claim.clone(),
            roles_claim: entry.roles_claim.clone(),
            cookie: entry.cookie.clone(),
        })
    }

    pub(super) fn routes(&self) -> Result<Routes, LineError> {
        let mut routes: Vec<Route> = Vec::new();
        for entry in &self.file.route {
            if let Some(name) =
                entry.feature.as_ref().filter(|name| !self.file.features.contains_key(*name))
            {
                return Err(self.undeclared(name));
            }
            let refuse = |message| self.source.error(entry.path.span(), message);
            let route = self.route(entry).map_err(refuse)?;
            if let Some((_, rival)) =
                routes.iter().zip(&self.file.route).find(|(other, _)| other.conflicts_with(&route))
            {
                let line = self.source.line(rival.path.span());
                return Err(refuse(format!("this route conflicts with the one on line {line}")));
            }
            if routes.len() == MAX_ROUTES {
                return Err(refuse(format!("more than {MAX_ROUTES} routes")));
            }
            routes.push(route);
        }
        Ok(Routes::new(routes))
    }

    fn route(&self, entry: &RouteEntry) -> Result<Route, String> {
        let gateway = &self.file.gateway;
        let is_name = |host: &String| !host.is_empty() && !host.contains(['*', ':', '/', ' ']);
        let rules = [
            (
                entry.public != entry.feature.is_some(),
                "a route has either a feature or public = true",
            ),
            (
                entry.public || gateway.account_header.is_some() || gateway.jwt.is_some(),
                "a route with a feature needs [gateway.jwt], or account_header in [gateway]",
            ),
            (
                !entry.page || self.file.policy.upgrade_url.is_some(),
                "a page needs upgrade_url in [policy]",
            ),
            (
                entry.host.as_ref().is_none_or(is_name),
                "a host is one name, with no port or wildcard",
            ),
            (
                entry.methods.as_ref().is_none_or(|methods| !methods.is_empty()),
                "leave methods out to take them all",
            ),
        ];
        if let Some((_, broken)) = rules.iter().find(|(holds, _)| !holds) {
            return Err((*broken).into());
        }
        let method = |name: &String| match name.to_uppercase() {
            method if METHODS.contains(&method.as_str()) => Ok(method),
            _ => Err(format!("unknown method {}{}", quoted(name), suggest::hint(name, METHODS))),
        };
        Ok(Route {
            pattern: Pattern::parse(entry.path.get_ref())?,
            host: entry.host.as_ref().map(|host| host.trim_end_matches('.').to_lowercase()),
            methods: entry.methods.iter().flatten().map(method).collect::<Result<_, _>>()?,
            feature: entry.feature.as_ref().map(|name| name.get_ref().clone()),
            action: entry.action,
            page: entry.page,
            shadow: entry.shadow,
        })
    }
}

fn header<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<HeaderName>, D::Error> {
    String::deserialize(deserializer)?.parse().map(Some).map_err(D::Error::custom)
}

fn url<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Url>, D::Error> {
    value::http_url(&String::deserialize(deserializer)?).map(Some).map_err(D::Error::custom)
}

fn one_or_more<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::String(one) => Ok(vec![one]),
        more => {
            more.try_into().map_err(|_| D::Error::custom("expected a string or a list of them"))
        }
    }
}
