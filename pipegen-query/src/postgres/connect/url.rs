//! A connection URL as libpq reads it. General parsers refuse its lists of hosts, and take a `+` for a space.

use percent_encoding::percent_decode_str;
use std::collections::BTreeMap;

/// No message shows a part of the URL, since any part of a mistyped one may be a password.
const ADVICE: &str = "a server's URL is not understood. Write postgres://USER:PASSWORD@HOST:PORT/DATABASE, \
    with signs such as @, /, = and % in a part as %40, %2F, %3D and %25.";

fn decoded(text: &str) -> Option<String> {
    let is_escape = |rest: &str| rest.get(..2).is_some_and(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()));
    let value = percent_decode_str(text).decode_utf8().ok()?;
    (text.split('%').skip(1).all(is_escape) && !value.contains('\0')).then(|| value.into_owned())
}

fn host_and_port(place: &str) -> Option<(&str, &str)> {
    let (host, port) = match place.strip_prefix('[') {
        Some(rest) => {
            let (address, after) = rest.split_once(']')?;
            (address, if after.is_empty() { after } else { after.strip_prefix(':')? })
        }
        None => place.split_once(':').unwrap_or((place, "")),
    };
    (!host.contains('@') && port.bytes().all(|byte| byte.is_ascii_digit())).then_some((host, port))
}

fn parts(url: &str) -> Option<BTreeMap<String, String>> {
    let mut rest = url.strip_prefix("postgres://").or_else(|| url.strip_prefix("postgresql://"))?;
    let (mut user, mut password) = ("", "");
    if let Some((login, after)) = rest.split_once('@').filter(|(login, _)| !login.contains('/')) {
        ((user, password), rest) = (login.split_once(':').unwrap_or((login, "")), after);
    }
    let (path, options) = rest.split_once('?').unwrap_or((rest, ""));
    let (places, database) = path.split_once('/').unwrap_or((path, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = places.split(',').map(host_and_port).collect::<Option<_>>()?;
    let (hosts, ports) = (hosts.join(","), ports.join(","));
    let mut settings = BTreeMap::new();
    for (name, value) in
        [("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", database)]
    {
        if !value.is_empty() {
            settings.insert(name.to_owned(), decoded(value)?);
        }
    }
    for pair in options.split_terminator('&') {
        match pair.split_once('=').filter(|(_, value)| !value.contains('='))? {
            ("ssl", "true") => settings.insert("sslmode".into(), "require".into()),
            (name, value) => settings.insert(decoded(name)?, decoded(value)?),
        };
    }
    Some(settings)
}

/// Each setting under libpq's name for it.
pub fn parse_url(url: &str) -> Result<BTreeMap<String, String>, String> {
    parts(url).ok_or_else(|| ADVICE.into())
}
