//! libpq's two files of settings: that of services, and that of passwords.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

pub fn in_home(name: &str) -> PathBuf {
    std::env::home_dir().unwrap_or_default().join(name)
}

/// The settings of one section, if the file has it.
fn section(path: &Path, service: &str) -> Result<Option<Vec<(String, String)>>, String> {
    let text = std::fs::read_to_string(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let (heading, mut lines) = (format!("[{service}]"), text.lines().map(str::trim));
    if !lines.any(|line| line.starts_with(&heading)) {
        return Ok(None);
    }
    let own = lines.take_while(|line| !line.starts_with('[')).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let pair = |line: &str| match line.split_once('=') {
        Some((name, value)) if name != "service" => Ok((name.to_owned(), value.to_owned())),
        _ => Err(format!("{}: the service {service} has a line that is no setting", path.display())),
    };
    own.map(pair).collect::<Result<_, _>>().map(Some)
}

/// The user's file comes before the system's.
pub fn service(name: &str) -> Result<Vec<(String, String)>, String> {
    let named = std::env::var_os("PGSERVICEFILE").map(PathBuf::from);
    let own = named.or_else(|| Some(in_home(".pg_service.conf")).filter(|path| path.exists()));
    // The folder is built into libpq. These are Debian's, Red Hat's and that of a build from source.
    let folders = match std::env::var_os("PGSYSCONFDIR") {
        Some(folder) => vec![PathBuf::from(folder)],
        None => ["/etc/postgresql-common", "/etc", "/usr/local/pgsql/etc"].map(PathBuf::from).into(),
    };
    let shared = folders.iter().map(|folder| folder.join("pg_service.conf")).find(|path| path.exists());
    for path in own.into_iter().chain(shared) {
        if let Some(settings) = section(&path, name)? {
            return Ok(settings);
        }
    }
    Err(format!("no service file has the service {name}"))
}

/// Each with whether it is a bare `*`. A backslash takes the next sign as it is.
fn fields(line: &str) -> Vec<(String, bool)> {
    let (mut fields, mut signs) = (vec![(String::new(), false)], line.chars());
    while let Some(sign) = signs.next() {
        let (text, is_any) = fields.last_mut().expect("there is one from the start");
        match sign {
            ':' => fields.push(Default::default()),
            _ => {
                *is_any = sign == '*' && text.is_empty();
                text.push(if sign == '\\' { signs.next().unwrap_or(sign) } else { sign });
            }
        }
    }
    fields
}

/// `wanted` is the host, the port, the database and the user.
pub fn password(path: &Path, wanted: [&str; 4]) -> Option<String> {
    if path.metadata().ok()?.permissions().mode() & 0o077 != 0 {
        static NOTE: std::sync::Once = std::sync::Once::new();
        NOTE.call_once(|| {
            eprintln!("pipegen: {} is not used, since others may read it. Give it mode 0600.", path.display())
        });
        return None;
    }
    let text = std::fs::read_to_string(path).ok()?;
    let matches = |line: &Vec<(String, bool)>| {
        line.len() > wanted.len() && line.iter().zip(wanted).all(|((text, is_any), wanted)| *is_any || text == wanted)
    };
    let mut found = text.lines().filter(|line| !line.starts_with('#')).map(fields).find(matches)?;
    Some(found.swap_remove(wanted.len()).0)
}
