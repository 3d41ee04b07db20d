//! A URL and the `PG…` variables, read as libpq reads them.

use std::{collections::BTreeMap, error::Error, path::Path, time::Duration};

use entitled_core::text::suggest;
use percent_encoding::percent_decode_str;
use tokio_postgres::Config;

use super::password_file;

const MALFORMED: &str = "is malformed; special characters in a password need percent-encoding";

/// A host that is silent must leave time for the next, within the second that an answer stays fresh.
const ONE_OF_SEVERAL_HOSTS: Duration = Duration::from_millis(400);

/// Each option, with the variable that stands in for it.
const OPTIONS: &[(&str, &str)] = &[
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("sslmode", "PGSSLMODE"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("keepalives", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("keepalives_count", ""),
    ("tcp_user_timeout", ""),
];

/// Variables that count whatever the URL says.
const ADDED_TO: [(&str, &str); 5] = [
    ("options", "PGOPTIONS"),
    ("requiressl", "PGREQUIRESSL"),
    ("require_auth", "PGREQUIREAUTH"),
    ("sslcrl", "PGSSLCRL"),
    ("gssencmode", "PGGSSENCMODE"),
];

/// To ignore an option that begins so would leave the connection less protected than was asked.
const PROTECTIONS: [&str; 5] = ["ssl", "tls", "gss", "require", "channel"];

#[derive(Debug, Default)]
pub struct Options {
    values: BTreeMap<String, String>,
    /// The names of those that are not understood.
    pub ignored: Vec<String>,
    /// It raises a weaker `sslmode`, and never lowers one.
    pub requires_tls: bool,
    pub home: Option<String>,
}

impl Options {
    /// Errors complete "the database URL", and quote no value.
    pub fn parse(url: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self, String> {
        let mut options = Self { home: variable("HOME"), ..Self::default() };
        let rest = url.split_once("://").ok_or(MALFORMED)?.1;
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
        // A password with a raw `/` or `?` in it would otherwise be shown as a host or an option.
        let mut names = query.split('&').filter_map(|option| option.split('=').next());
        if database.contains('@') || names.any(|name| name.contains('@')) {
            return Err(MALFORMED.into());
        }
        let (credentials, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let hosts: Vec<(&str, &str)> =
            hosts.split(',').map(host_and_port).collect::<Result<_, _>>()?;
        let (hosts, ports): (Vec<_>, Vec<_>) = hosts.into_iter().unzip();
        let (host, port) = (hosts.join(","), ports.join(","));
        let parts = [
            ("host", &*host),
            ("port", &port),
            ("user", user),
            ("password", password),
            ("dbname", database),
        ];
        for (name, value) in parts {
            options.set(name, &percent_decode_str(value).decode_utf8().map_err(|_| MALFORMED)?);
        }
        for (name, from) in ADDED_TO {
            variable(from).map(|value| options.read(name, &value)).transpose()?;
        }
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            options.read(&name, &value)?;
        }
        for (name, from) in OPTIONS.iter().filter(|it| !it.1.is_empty()) {
            if let (None, Some(value)) = (options.get(name), variable(from)) {
                options.set(name, &value);
            }
        }
        if let (None, Some(user)) = (options.get("user"), variable("USER")) {
            options.set("user", &user);
        }
        options.add_defaults();
        Ok(options)
    }

    fn read(&mut self, name: &str, value: &str) -> Result<(), String> {
        let setting = name.strip_prefix("options[").and_then(|it| it.strip_suffix(']'));
        match (name, value) {
            ("ssl", "true") | ("requiressl", "1") => self.requires_tls = true,
            // Spellings of sqlx, the first release's driver.
            ("ssl-mode", _) => self.set("sslmode", value),
            ("ssl-root-cert" | "ssl-ca", _) => self.set("sslrootcert", value),
            ("ssl-cert", _) => self.set("sslcert", value),
            ("ssl-key", _) => self.set("sslkey", value),
            _ if name == "options" || setting.is_some() => {
                let escaped = value.replace('\\', r"\\").replace(' ', r"\ ");
                let more = setting.map_or(value.into(), |it| format!("-c {it}={escaped}"));
                let all = format!("{} {more}", self.get("options").unwrap_or_default());
                self.set("options", all.trim_start());
            }
            // These ask for what is done anyway.
            ("ssl", "false") | ("requiressl", "0") | ("gssencmode", "disable" | "prefer") => {}
            ("sslcompression", "0") | ("sslsni", "1") => {}
            _ if OPTIONS.iter().any(|it| it.0 == name) => self.set(name, value),
            _ if PROTECTIONS.iter().any(|it| name.to_lowercase().starts_with(it)) => {
                let hint = suggest::hint(&name.to_lowercase(), OPTIONS.iter().map(|it| it.0));
                return Err(format!("has the option {name:?}, which is not understood{hint}"));
            }
            _ => self.ignored.push(name.into()),
        }
        Ok(())
    }

    fn add_defaults(&mut self) {
        let port = self.get("port").unwrap_or("5432").to_owned();
        let has_socket = |folder: &&str| Path::new(&format!("{folder}/.s.PGSQL.{port}")).exists();
        let local = ["/var/run/postgresql", "/tmp"].into_iter().find(has_socket);
        let host = self.get("hostaddr").or(local).unwrap_or("localhost").to_owned();
        for (name, value) in [("host", &*host), ("port", &port), ("application_name", "entitled")] {
            self.values.entry(name.into()).or_insert_with(|| value.into());
        }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    pub fn take(&mut self, name: &str) -> Option<String> {
        self.values.remove(name)
    }

    /// An empty value is none.
    pub fn set(&mut self, name: &str, value: &str) {
        if !value.is_empty() {
            self.values.insert(name.into(), value.into());
        }
    }

    pub fn address(&self) -> String {
        ["host", "port"].map(|name| self.get(name).unwrap_or_default()).join(":")
    }

    /// The options for TLS must have been taken.
    pub fn into_config(mut self) -> Result<Config, String> {
        let file = self.take("passfile").or(self.home.as_ref().map(|it| format!("{it}/.pgpass")));
        if let (Some(file), None) = (file, self.get("password")) {
            let first = |name| self.get(name).and_then(|it| it.split(',').next());
            let user = self.get("user").unwrap_or_default();
            let host = first("host").filter(|it| !it.starts_with('/')).unwrap_or("localhost");
            let wanted =
                [host, first("port").unwrap_or_default(), self.get("dbname").unwrap_or(user), user];
            self.set(
                "password",
                &password_file::look_up(file.as_ref(), wanted).unwrap_or_default(),
            );
        }
        let count = self.take("keepalives_count");
        self.set("keepalives_retries", &count.unwrap_or_default());
        let has_choice = self.get("host").is_some_and(|it| it.contains(','));
        if self.get("target_session_attrs") == Some("primary") {
            self.set("target_session_attrs", "read-write");
        }
        let quoted = |value: &str| value.replace('\\', r"\\").replace('\'', r"\'");
        let pairs = self.values.iter().map(|(name, value)| format!("{name}='{}' ", quoted(value)));
        let mut config: Config =
            String::from_iter(pairs).parse().map_err(|error: tokio_postgres::Error| {
                format!("has an {}", error.source().unwrap_or(&error))
            })?;
        if has_choice {
            config.connect_timeout(ONE_OF_SEVERAL_HOSTS);
        }
        Ok(config)
    }
}

fn host_and_port(text: &str) -> Result<(&str, &str), &'static str> {
    let (host, port) = match text.strip_prefix('[') {
        Some(rest) => rest.split_once(']').map(|(host, port)| (host, port.trim_start_matches(':'))),
        None => Some(text.split_once(':').unwrap_or((text, ""))),
    }
    .ok_or(MALFORMED)?;
    if port.is_empty() || port.parse::<u16>().is_ok() { Ok((host, port)) } else { Err(MALFORMED) }
}

#[cfg(test)]
mod tests {
    use tokio_postgres::config::{ChannelBinding, Host, SslMode};

    use super::*;

    fn options(url: &str) -> Result<Options, String> {
        Options::parse(url, |name| (name == "PGUSER").then(|| "usual".into()))
    }

    fn config(url: &str) -> Config {
        options(url).unwrap().into_config().unwrap()
    }

    #[test]
    fn every_part_reaches_the_driver() {
        let it = config(
            "postgres://me:p@ss%27%5C@a:1,[::1]/my%20db?sslmode=require&channel_binding=require",
        );
        assert_eq!(it.get_hosts(), [Host::Tcp("a".into()), Host::Tcp("::1".into())]);
        assert_eq!((it.get_ports(), it.get_dbname()), (&[1, 5432][..], Some("my db")));
        assert_eq!((it.get_user(), it.get_password()), (Some("me"), Some(&b"p@ss'\\"[..])));
        assert_eq!(it.get_ssl_mode(), SslMode::Require);
        assert_eq!(it.get_channel_binding(), ChannelBinding::Require);

        let it =
            config("postgres:///?host=/run/pg&options[search_path]=a,%20b&options=-c%20jit=off");
        assert_eq!(it.get_hosts(), [Host::Unix("/run/pg".into())]);
        assert_eq!(it.get_options(), Some(r"-c search_path=a,\ b -c jit=off"));
        assert_eq!((it.get_user(), it.get_application_name()), (Some("usual"), Some("entitled")));
    }

    #[test]
    fn nothing_weakens_what_another_setting_asks_for() {
        let mode = |url: &str| {
            let mut options = options(url).unwrap();
            super::super::tls::client_config(&mut options).unwrap();
            options.take("sslmode").unwrap()
        };
        assert_eq!(mode("postgres://a/b?sslmode=prefer&ssl=true"), "require");
        assert_eq!(mode("postgres:///b?host=/run/pg,a&sslmode=verify-full"), "require");
        assert_eq!(mode("postgres:///b?host=/run/pg&sslmode=verify-full"), "disable");
        let strict = options("postgres://a/b?sslmode=verify-full&ssl=true").unwrap();
        assert_eq!(strict.get("sslmode"), Some("verify-full"));
        let variable = |name: &str| (name == "PGOPTIONS").then(|| "-c search_path=a".into());
        let both = Options::parse("postgres://a/b?options=-c%20jit=off", variable).unwrap();
        assert_eq!(both.get("options"), Some("-c search_path=a -c jit=off"));
    }

    #[test]
    fn an_unknown_option_is_named_and_one_about_protection_is_refused() {
        assert_eq!(
            options("postgres://a/b?schema=x&pgbouncer=true").unwrap().ignored,
            ["schema", "pgbouncer"]
        );
        for option in
            ["sslMode=require", "sslcrl=x", "gssencmode=require", "require_auth=md5", "ssl=1"]
        {
            let error = options(&format!("postgres://a/b?{option}")).unwrap_err();
            assert!(error.contains(option.split('=').next().unwrap()), "{error}");
        }
        let error =
            options("postgres://a/b?channel_binding=hush").unwrap().into_config().unwrap_err();
        assert!(error.contains("channel_binding") && !error.contains("hush"), "{error}");
    }

    #[test]
    fn a_password_that_breaks_the_url_is_not_quoted() {
        for password in ["hush/hush", "hush?hush", "12?hush", "p@hush/hush"] {
            assert_eq!(options(&format!("postgres://me:{password}@a/b")).unwrap_err(), MALFORMED);
        }
    }
}
