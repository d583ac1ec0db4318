//! Connecting as psql does: which host is taken, and when TLS is tried.

use super::connection::{Connection, Error, Heard};
use super::settings::Settings;
use super::socket::{self, Endpoint};
use super::tls;
use super::url::parse_url;
use crate::usage::Usage;
use anyhow::anyhow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::io::BufReader;
use tokio_postgres::config::{ChannelBinding, SslMode};
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Config, NoTls};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::io::InspectReader;

const PATIENCE_SECONDS: u32 = 10;
/// The library reads 8 KB at a time.
const BUFFER_LEN: usize = 256 << 10;
const STARTING_OR_STOPPING: &str = "57P03";

/// They settle how the server writes values. How it reads them stays as the user has it: the zone, and the order of a date.
const SETTINGS: &str = "SET standard_conforming_strings = on; SET extra_float_digits = 3; SET datestyle = ISO; \
    SET join_collapse_limit = 16; SET from_collapse_limit = 16; SET idle_in_transaction_session_timeout = 0";
/// It ends a statement whose client has gone. A server on Windows refuses it.
const WISH: &str = "SET client_connection_check_interval = 500";

/// Two that are equal give the same session.
#[derive(Clone, PartialEq)]
pub struct Server {
    settings: Arc<Settings>,
    /// With no password.
    pub name: String,
}

fn lost(error: std::io::Error) -> Error {
    Error::Lost(error.to_string())
}

/// Whether the server is of the kind that `target_session_attrs` asks for.
async fn is_wanted(connection: &Connection, kind: &str) -> Result<bool, Error> {
    let test = match kind {
        "read-write" => "current_setting('transaction_read_only') = 'off'",
        "read-only" => "current_setting('transaction_read_only') = 'on'",
        "primary" => "NOT pg_catalog.pg_is_in_recovery()",
        "standby" => "pg_catalog.pg_is_in_recovery()",
        _ => return Ok(true),
    };
    Ok(connection.value(format!("SELECT {test}")).await? == "t")
}

impl Server {
    pub fn new(url: &str) -> Result<Self, Usage> {
        Self::of_settings(parse_url(url).map_err(Usage)?)
    }

    pub fn of_settings(values: BTreeMap<String, String>) -> Result<Self, Usage> {
        let settings = Settings::new(values).map_err(|what| Usage(format!("in the settings of a server, {what}.")))?;
        let hosts: Vec<_> = settings.hosts.iter().map(|host| format!("{}:{}", host.shown(), host.port)).collect();
        Ok(Self { name: format!("{}/{}", hosts.join(","), settings.get("dbname")), settings: settings.into() })
    }

    /// The server lists the session under a name that ends with `application`.
    pub async fn connect(&self, application: &str) -> Result<Connection, Error> {
        match self.settings.get("target_session_attrs") {
            "prefer-standby" => match self.first_of_kind("standby", application).await {
                Err(Error::Lost(_)) => self.first_of_kind("any", application).await,
                standby => standby,
            },
            kind => self.first_of_kind(kind, application).await,
        }
    }

    /// A host that cannot be reached is passed over. One that refuses the user ends the search.
    async fn first_of_kind(&self, kind: &str, application: &str) -> Result<Connection, Error> {
        let mut failure = String::new();
        for host in &self.settings.hosts {
            let found = socket::endpoints(host).await.inspect_err(|error| failure = error.to_string());
            for endpoint in found.unwrap_or_default() {
                failure = match self.connect_at(&endpoint, application).await {
                    Ok(connection) if is_wanted(&connection, kind).await? => return Ok(connection),
                    Ok(connection) => {
                        connection.close().await;
                        format!("no server is {kind}")
                    }
                    Err(Error::Lost(cause)) => cause,
                    Err(error) if error.code() == STARTING_OR_STOPPING => error.to_string(),
                    Err(error) => return Err(error),
                };
            }
        }
        Err(Error::Lost(failure))
    }

    /// For one more session on the very server that has another.
    pub async fn connect_at(&self, endpoint: &Endpoint, application: &str) -> Result<Connection, Error> {
        let seconds = match self.settings.stated("connect_timeout") {
            Some(_) => self.settings.number("connect_timeout").unwrap_or(u32::MAX),
            None => PATIENCE_SECONDS,
        };
        let connecting = tokio::time::timeout(Duration::from_secs(seconds.into()), self.log_in(endpoint, application));
        let connection = connecting.await.map_err(|_| Error::Lost(format!("no answer came in {seconds} s")))??;
        connection.tell(SETTINGS).await?;
        _ = connection.tell(WISH).await;
        Ok(connection)
    }

    async fn log_in(&self, endpoint: &Endpoint, application: &str) -> Result<Connection, Error> {
        let (first, second) = match self.settings.get("sslmode") {
            _ if endpoint.host.is_a_socket() => (SslMode::Disable, None),
            "disable" => (SslMode::Disable, None),
            "allow" => (SslMode::Disable, Some(SslMode::Require)),
            "prefer" => (SslMode::Prefer, Some(SslMode::Disable)),
            _ => (SslMode::Require, None),
        };
        let error = match self.attempt(endpoint, application, first).await {
            Ok(connection) => return Ok(connection),
            Err(error) => error,
        };
        // Class 28 is a refusal of the login, which may hold only with TLS or only without.
        let may_differ = matches!(error, Error::Other(_)) || error.code().starts_with("28");
        match second {
            Some(mode) if may_differ => self.attempt(endpoint, application, mode).await.map_err(|_| error),
            _ => Err(error),
        }
    }

    fn config(&self, endpoint: &Endpoint, application: &str, mode: SslMode) -> Config {
        let (settings, mut config) = (&self.settings, Config::new());
        config.user(settings.get("user")).dbname(settings.get("dbname")).ssl_mode(mode);
        // The server keeps 63 bytes of the name.
        match settings.stated("application_name").or(settings.stated("fallback_application_name")) {
            Some(own) => config.application_name(format!("{} {application}", &own[..own.floor_char_boundary(32)])),
            None => config.application_name(application),
        };
        config.channel_binding(match settings.get("channel_binding") {
            "disable" => ChannelBinding::Disable,
            "require" => ChannelBinding::Require,
            _ => ChannelBinding::Prefer,
        });
        if let Some(password) = settings.password(&endpoint.host) {
            config.password(password);
        }
        if let Some(options) = Some(settings.options()).filter(|options| !options.is_empty()) {
            config.options(options);
        }
        config
    }

    async fn attempt(&self, endpoint: &Endpoint, application: &str, mode: SslMode) -> Result<Connection, Error> {
        let (config, heard) = (self.config(endpoint, application, mode), Arc::new(Heard::default()));
        let (socket, counts) = (socket::open(endpoint, &self.settings).await.map_err(lost)?, heard.clone());
        let socket = InspectReader::new(socket, move |_| _ = counts.reads.fetch_add(1, Relaxed));
        let socket = BufReader::with_capacity(BUFFER_LEN, socket);
        if mode == SslMode::Disable {
            return Ok(Connection::new(config.connect_raw(socket, NoTls).await?, endpoint.clone(), heard));
        }
        let mut maker = MakeRustlsConnect::new(tls::config(&self.settings, &endpoint.host).map_err(Error::Other)?);
        let Ok(tls) = MakeTlsConnect::<tokio::net::TcpStream>::make_tls_connect(&mut maker, endpoint.host.shown());
        Ok(Connection::new(config.connect_raw(socket, tls).await?, endpoint.clone(), heard))
    }

    /// For another server to reach this one with, as strictly as we do. It holds the password.
    pub fn link(&self, endpoint: &Endpoint, application: &str) -> String {
        let (settings, host) = (&self.settings, &endpoint.host);
        let mut pairs = vec![
            ("host", host.name.clone()),
            ("hostaddr", host.address.clone()),
            ("port", host.port.to_string()),
            ("application_name", application.into()),
            ("connect_timeout", PATIENCE_SECONDS.to_string()),
            ("keepalives_idle", "10".into()),
            ("options", settings.options()),
            ("password", settings.password(host).unwrap_or_default()),
        ];
        let passed_on = ["user", "dbname", "sslmode", "sslrootcert", "sslcert", "sslkey", "channel_binding"];
        let passed_on = passed_on.into_iter().chain(["sslsni", "ssl_min_protocol_version", "ssl_max_protocol_version"]);
        pairs.extend(passed_on.filter_map(|name| Some((name, settings.stated(name)?.into()))));
        // The other server has its own home and working folder. It must fail where it lacks our roots.
        if let Ok(roots) = tls::root_file(settings).canonicalize() {
            pairs.push(("sslrootcert", roots.display().to_string()));
            pairs.extend((settings.get("sslmode") == "require").then(|| ("sslmode", "verify-ca".into())));
        }
        let pair =
            |(name, value): &(&str, String)| format!("{name}='{}' ", value.replace('\\', "\\\\").replace('\'', "\\'"));
        pairs.iter().filter(|(_, value)| !value.is_empty()).map(pair).collect()
    }

    pub fn complaint(&self, error: Error) -> anyhow::Error {
        anyhow!("{}: {error}", self.name)
    }
}
