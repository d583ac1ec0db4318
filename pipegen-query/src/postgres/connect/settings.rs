//! How to reach a server. As in libpq, the URL comes first, then its service, then the variables, and then the defaults.

use super::files;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

enum Values {
    Any,
    Number,
    /// Any other is a mistake, or something that we cannot do. The first is the default.
    Words(&'static [&'static str]),
}

use Values::{Any, Number, Words};

const UNSUPPORTED: Values = Words(&[""]);

/// Each of libpq's settings, with its variable.
const KNOWN: &[(&str, &str, Values)] = &[
    ("host", "PGHOST", Any),
    ("hostaddr", "PGHOSTADDR", Any),
    ("port", "PGPORT", Any),
    ("dbname", "PGDATABASE", Any),
    ("user", "PGUSER", Any),
    ("password", "PGPASSWORD", Any),
    ("passfile", "PGPASSFILE", Any),
    ("options", "PGOPTIONS", Any),
    ("application_name", "PGAPPNAME", Any),
    ("fallback_application_name", "", Any),
    ("connect_timeout", "PGCONNECT_TIMEOUT", Number),
    ("keepalives", "", Number),
    ("keepalives_idle", "", Number),
    ("keepalives_interval", "", Number),
    ("keepalives_count", "", Number),
    ("tcp_user_timeout", "", Number),
    ("sslmode", "PGSSLMODE", Words(&["prefer", "disable", "allow", "require", "verify-ca", "verify-full"])),
    ("sslrootcert", "PGSSLROOTCERT", Any),
    ("sslcert", "PGSSLCERT", Any),
    ("sslkey", "PGSSLKEY", Any),
    ("sslsni", "PGSSLSNI", Words(&["1", "0"])),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", Words(&["TLSv1.2", "TLSv1.3"])),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", Words(&["TLSv1.3", "TLSv1.2"])),
    ("channel_binding", "PGCHANNELBINDING", Words(&["prefer", "disable", "require"])),
    (
        "target_session_attrs",
        "PGTARGETSESSIONATTRS",
        Words(&["any", "read-write", "read-only", "primary", "standby", "prefer-standby"]),
    ),
    ("client_encoding", "PGCLIENTENCODING", Words(&["UTF8", "utf8", "UTF-8", "utf-8", "auto"])),
    ("gssencmode", "PGGSSENCMODE", Words(&["prefer", "disable"])),
    ("sslcertmode", "PGSSLCERTMODE", Words(&["allow"])),
    ("sslcompression", "PGSSLCOMPRESSION", Words(&["0"])),
    ("sslnegotiation", "PGSSLNEGOTIATION", Words(&["postgres"])),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS", Words(&["disable"])),
    ("min_protocol_version", "PGMINPROTOCOLVERSION", Words(&["3.0"])),
    ("max_protocol_version", "PGMAXPROTOCOLVERSION", Words(&["3.0"])),
    ("gssdelegation", "PGGSSDELEGATION", Words(&["0"])),
    ("gsslib", "PGGSSLIB", UNSUPPORTED),
    ("krbsrvname", "PGKRBSRVNAME", UNSUPPORTED),
    ("require_auth", "PGREQUIREAUTH", UNSUPPORTED),
    ("requirepeer", "PGREQUIREPEER", UNSUPPORTED),
    ("requiressl", "PGREQUIRESSL", UNSUPPORTED),
    ("sslcrl", "PGSSLCRL", UNSUPPORTED),
    ("sslcrldir", "PGSSLCRLDIR", UNSUPPORTED),
    ("sslpassword", "", UNSUPPORTED),
    ("replication", "", UNSUPPORTED),
];

/// libpq makes settings of the session of these.
const SESSION_VARIABLES: [(&str, &str); 3] = [("PGTZ", "timezone"), ("PGDATESTYLE", "datestyle"), ("PGGEQO", "geqo")];

/// One of the places to try.
#[derive(Clone, PartialEq)]
pub struct Host {
    /// A name, an address, or a socket's folder. It is empty if only `address` was given.
    pub name: String,
    /// What to connect to in place of the name.
    pub address: String,
    pub port: u16,
}

/// Two that are equal give the same session.
#[derive(Clone, PartialEq)]
pub struct Settings {
    values: BTreeMap<String, String>,
    pub hosts: Vec<Host>,
}

/// The folder is built into libpq: the first in Linux distributions, and the second in other builds.
fn socket_folder() -> &'static str {
    if Path::new("/var/run/postgresql").is_dir() { "/var/run/postgresql" } else { "/tmp" }
}

fn check(name: &str, value: &str) -> Result<(), String> {
    match KNOWN.iter().find(|(known, ..)| *known == name) {
        None => Err(format!("there is no setting called {name}")),
        Some((_, _, Number)) if value.trim().parse::<i32>().is_err() => Err(format!("{name} must be a number")),
        Some((_, _, Words([""]))) if !value.is_empty() => Err(format!("{name} is not supported")),
        Some((_, _, Words(words))) if !words.contains(&value) => {
            Err(format!("{name}={value} is not supported. It can be {}", words.join(", ")))
        }
        _ => Ok(()),
    }
}

impl Host {
    pub fn is_a_socket(&self) -> bool {
        self.address.is_empty() && self.name.starts_with('/')
    }

    pub fn shown(&self) -> &str {
        if self.name.is_empty() { &self.address } else { &self.name }
    }
}

impl Settings {
    pub fn new(mut values: BTreeMap<String, String>) -> Result<Self, String> {
        if let Some(service) = values.remove("service").or_else(|| std::env::var("PGSERVICE").ok()) {
            for (name, value) in files::service(&service)? {
                values.entry(name).or_insert(value);
            }
        }
        for (name, variable, _) in KNOWN {
            if let Ok(value) = std::env::var(variable) {
                values.entry((*name).into()).or_insert(value);
            }
        }
        values.iter().try_for_each(|(name, value)| check(name, value))?;
        values.retain(|_, value| !value.is_empty());
        if !values.contains_key("user") {
            values.insert("user".into(), whoami::username().map_err(|_| "the user has no name. Give one")?);
        }
        let user = values["user"].clone();
        values.entry("dbname".into()).or_insert(user);
        if values.get("sslrootcert").is_some_and(|root| root == "system")
            && values.entry("sslmode".into()).or_insert("verify-full".into()) != "verify-full"
        {
            return Err("sslrootcert=system needs sslmode=verify-full".into());
        }
        let settings = Self { values, hosts: Vec::new() };
        Ok(Self { hosts: settings.find_hosts()?, ..settings })
    }

    fn find_hosts(&self) -> Result<Vec<Host>, String> {
        let [names, addresses, ports] =
            ["host", "hostaddr", "port"].map(|name| self.get(name).split(',').collect::<Vec<_>>());
        let count = if addresses == [""] { names.len() } else { addresses.len() };
        if names != [""] && names.len() != count || ![1, count].contains(&ports.len()) {
            return Err("the lists of hosts, addresses and ports differ in length".into());
        }
        let host = |place: usize| {
            let [name, address] = [&names, &addresses].map(|all| all.get(place).copied().unwrap_or_default());
            let port = match ports[place.min(ports.len() - 1)].trim() {
                "" => 5432,
                port => port.parse().ok().filter(|port| *port > 0).ok_or("a port must be a number from 1 to 65535")?,
            };
            if name.starts_with('@') {
                return Err("an abstract socket is not supported".into());
            }
            let name = if name.is_empty() && address.is_empty() { socket_folder() } else { name };
            Ok(Host { name: name.into(), address: address.into(), port })
        };
        (0..count).map(host).collect()
    }

    pub fn stated(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    /// With its default, which is empty unless it is a word.
    pub fn get(&self, name: &str) -> &str {
        self.stated(name).unwrap_or_else(|| match KNOWN.iter().find(|(known, ..)| *known == name) {
            Some((_, _, Words(words))) => words[0],
            _ => "",
        })
    }

    /// `None` for one that is not above zero.
    pub fn number(&self, name: &str) -> Option<u32> {
        self.get(name).trim().parse().ok().filter(|number| *number > 0)
    }

    /// `usual` is its place in the home folder.
    pub fn path(&self, name: &str, usual: &str) -> PathBuf {
        self.stated(name).map_or_else(|| files::in_home(usual), PathBuf::from)
    }

    pub fn password(&self, host: &Host) -> Option<String> {
        let name = if host.name == socket_folder() { "localhost" } else { host.shown() };
        let wanted = [name, &host.port.to_string(), self.get("dbname"), self.get("user")];
        self.stated("password").map(String::from).or_else(|| files::password(&self.path("passfile", ".pgpass"), wanted))
    }

    /// The server's command line.
    pub fn options(&self) -> String {
        let mut options = self.get("options").to_owned();
        for (variable, name) in SESSION_VARIABLES {
            if let Some(value) = std::env::var(variable).ok().filter(|value| !value.eq_ignore_ascii_case("default")) {
                options += &format!(" -c {name}={}", value.replace('\\', "\\\\").replace(' ', "\\ "));
            }
        }
        options.trim_start().into()
    }
}
