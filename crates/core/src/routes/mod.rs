//! Which feature an HTTP request asks for.

mod pattern;
#[cfg(test)]
mod tests;
mod tree;

use std::cmp::Reverse;

use foldhash::HashMap;
use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

pub use self::pattern::Pattern;
use self::{
    pattern::Leniency,
    tree::{Places, Tree},
};
use super::catalog::Action;

#[derive(Debug, PartialEq)]
pub struct Route {
    pub pattern: Pattern,
    /// Lower case.
    pub host: Option<String>,
    /// Upper case. Empty for every method.
    pub methods: Vec<String>,
    /// `None` for a public route.
    pub feature: Option<String>,
    pub action: Option<Action>,
    pub page: bool,
    pub shadow: bool,
}

#[derive(Debug, Default)]
pub struct Routes {
    /// Most specific first.
    all: Vec<Route>,
    any_host: Tree,
    by_host: HashMap<String, Tree>,
}

pub struct Target<'a> {
    pub method: &'a str,
    /// What an upstream that honours `X-HTTP-Method-Override` would take the method to be.
    pub method_override: Option<&'a str>,
    pub host: &'a str,
    /// As sent, with its query.
    pub path: &'a str,
}

/// The routes that a request may reach. Upstream servers differ in how they decode and match a
/// path, so the request must be allowed on the route of every such reading.
#[derive(Debug, Default, PartialEq)]
pub struct Found<'a> {
    /// Whether a route matches the ordinary reading: the request's own method and its decoded path.
    pub matched: bool,
    pub routes: Vec<(&'a Route, Action)>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the path could be read in more than one way")]
pub struct OddPath;

impl Route {
    fn specificity(&self) -> impl Ord + '_ {
        (Reverse(&self.host), &self.pattern, self.methods.is_empty(), !self.names("HEAD"))
    }

    fn names(&self, method: &str) -> bool {
        self.methods.iter().any(|own| own.eq_ignore_ascii_case(method))
    }

    /// Servers answer HEAD with their GET handler.
    fn takes(&self, method: &str) -> bool {
        self.methods.is_empty()
            || self.names(method)
            || (method.eq_ignore_ascii_case("HEAD") && self.names("GET"))
    }

    pub fn conflicts_with(&self, other: &Self) -> bool {
        let shared = self.methods.iter().any(|method| other.names(method));
        self.host == other.host
            && self.pattern == other.pattern
            && (shared || self.methods == other.methods)
    }

    fn action_for(&self, method: &str) -> Action {
        self.action.unwrap_or_else(|| Action::of_method(method))
    }
}

impl Routes {
    pub fn new(mut routes: Vec<Route>) -> Self {
        routes.sort_by(|a, b| a.specificity().cmp(&b.specificity()));
        let mut new = Self::default();
        for (place, route) in routes.iter().enumerate() {
            let tree = route
                .host
                .clone()
                .map_or(&mut new.any_host, |host| new.by_host.entry(host).or_default());
            tree.add(&route.pattern, place);
        }
        Self { all: routes, ..new }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Route> {
        self.all.iter()
    }

    pub fn names_hosts(&self) -> bool {
        !self.by_host.is_empty()
    }

    /// Most specific first. A path as it was sent matches no route that it does not once decoded.
    fn candidates(&self, host: &str, decoded: &[&str]) -> SmallVec<[&Route; 8]> {
        let mut places = Places::new();
        let own =
            self.names_hosts().then(|| self.by_host.get(&host.to_ascii_lowercase())).flatten();
        own.into_iter().chain([&self.any_host]).for_each(|tree| tree.collect(decoded, &mut places));
        places.sort_unstable();
        places.iter().filter_map(|place| self.all.get(*place)).collect()
    }

    pub fn find(&self, target: &Target<'_>) -> Result<Found<'_>, OddPath> {
        let path =
            target.path.split('?').next().and_then(|path| path.strip_prefix('/')).ok_or(OddPath)?;
        let raw: Vec<&str> = path.split_terminator('/').collect();
        let decoded: Vec<_> =
            raw.iter().map(|segment| decode(segment)).collect::<Result<_, _>>()?;
        let decoded: Vec<&str> = decoded.iter().map(AsRef::as_ref).collect();
        let candidates = self.candidates(bare_host(target.host), &decoded);

        let plain =
            Leniency { empty_rest: path.is_empty() || path.ends_with('/'), loose_text: false };
        let readings = [
            (&decoded, plain),
            (&raw, plain),
            (&decoded, Leniency { empty_rest: true, ..plain }),
            (&decoded, Leniency { empty_rest: true, loose_text: true }),
        ];
        let mut found = Found::default();
        let methods = std::iter::once(target.method).chain(target.method_override);
        for (index, (method, (segments, leniency))) in
            methods.flat_map(|method| readings.map(|reading| (method, reading))).enumerate()
        {
            let fits =
                |route: &&Route| route.takes(method) && route.pattern.matches(segments, leniency);
            let best = candidates
                .iter()
                .copied()
                .find(fits)
                .map(|route| (route, route.action_for(method)));
            found.matched |= index == 0 && best.is_some();
            found.routes.extend(best.filter(|hit| !found.routes.contains(hit)));
            // A host's own route does not lift the paywall from a more specific path.
            if let Some((own, _)) = best.filter(|(route, _)| route.host.is_some()) {
                let general =
                    candidates.iter().copied().filter(|route| route.host.is_none()).find(fits);
                let general =
                    general.filter(|route| route.pattern < own.pattern && route.feature.is_some());
                let general = general.map(|route| (route, route.action_for(method)));
                found.routes.extend(general.filter(|hit| !found.routes.contains(hit)));
            }
        }
        Ok(found)
    }
}

/// Percent-decodes a segment. Refuses anything that some server would take for path syntax, such as
/// `..`, an encoded slash or a double encoding, since it could bypass a route.
fn decode(segment: &str) -> Result<std::borrow::Cow<'_, str>, OddPath> {
    let is_escape = |rest: &str| {
        rest.get(..2).is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
    };
    let text = percent_decode_str(segment).decode_utf8().map_err(|_| OddPath)?;
    let odd = !segment.split('%').skip(1).all(is_escape)
        || text.split('%').skip(1).any(is_escape)
        || text.contains(|letter: char| {
            letter.is_control() || matches!(letter, '/' | '\\' | ';' | '?' | '#')
        })
        || text.chars().all(|letter| letter == '.' || letter.is_whitespace());
    if odd { Err(OddPath) } else { Ok(text) }
}

fn bare_host(host: &str) -> &str {
    let without_port = host.rsplit_once(':').filter(|(_, port)| !port.contains(']'));
    without_port.map_or(host, |(name, _)| name).trim_end_matches('.')
}
