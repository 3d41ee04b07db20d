//! How the gateway learns whose request it is, and what it does with one that has no route.

use std::path::PathBuf;

use http::HeaderName;
use url::Url;

use super::policy::Verdict;

#[derive(Debug)]
pub struct Gateway {
    pub account_header: Option<HeaderName>,
    pub roles_header: Option<HeaderName>,
    pub jwt: Option<Jwt>,
    pub unmatched: Verdict,
    pub shadow: bool,
}

#[derive(Debug)]
pub struct Jwt {
    pub key_set: KeySetSource,
    pub issuer: String,
    pub audience: Vec<String>,
    /// Holds the audience, for an issuer that sets no `aud`.
    pub audience_claim: Option<String>,
    pub account_claim: Option<String>,
    pub roles_claim: Option<String>,
    /// Read when there is no `Authorization` header, as for a page.
    pub cookie: Option<String>,
}

/// Where the issuer's public keys are.
#[derive(Debug, Clone, PartialEq)]
pub enum KeySetSource {
    Url(Url),
    File(PathBuf),
}
