//! What a run is asked to do, from flags and from `pipegen.toml`.

use crate::terms::{Format, Level};
use globset::{Glob, GlobSet};
use serde::{Deserialize, Deserializer, Serialize};
use std::path::{Path, PathBuf};
use std::time::Duration;

const FILE_NAME: &str = "pipegen.toml";
const FILE_VERSION: u32 = 1;
const KEYS: [&str; 16] = [
    "version",
    "export-test",
    "import-test",
    "build",
    "format",
    "data-file",
    "max-level",
    "timeout",
    "encrypt",
    "runtime",
    "feature",
    "include",
    "exclude",
    "out",
    "in-place",
    "json",
];

/// Each field has the name of its flag.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Settings {
    #[serde(deserialize_with = "one_or_many")]
    pub export_test: Vec<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub import_test: Vec<String>,
    pub build: Option<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub format: Vec<Format>,
    #[serde(deserialize_with = "one_or_many")]
    pub data_file: Vec<String>,
    pub max_level: Option<Level>,
    /// Seconds for which a test command may print nothing.
    pub timeout: Option<u64>,
    /// Whether to link rustls, which is the default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encrypt: Option<bool>,
    /// A version or a git URL of the runtime, if it is not to be copied into the engine.
    pub runtime: Option<String>,
    /// The engine's Cargo feature that turns pipes on.
    pub feature: Option<String>,
    /// Opens to take as sites, or to leave alone: `FILE`, `FILE:LINE` or `FILE:FUNCTION`.
    #[serde(deserialize_with = "one_or_many")]
    pub include: Vec<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub exclude: Vec<String>,
    #[serde(skip_serializing)]
    pub out: Option<PathBuf>,
    #[serde(skip_serializing)]
    pub in_place: bool,
    #[serde(skip_serializing)]
    pub json: bool,
}

fn one_or_many<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<Vec<T>, D::Error> {
    let value = serde_json::Value::deserialize(input)?;
    let list = if value.is_array() { value } else { vec![value].into() };
    Vec::deserialize(list).map_err(serde::de::Error::custom)
}

impl Settings {
    /// Fills in what the flags left open from the crate's `pipegen.toml`.
    pub fn with_file(self, crate_dir: &Path) -> Result<Self, String> {
        let path = crate_dir.join(FILE_NAME);
        if !path.exists() {
            return Ok(self);
        }
        let invalid = |why: String| format!("{}: {why}", path.display());
        let text = std::fs::read_to_string(&path).map_err(|error| invalid(error.to_string()))?;
        let file = Self::parse(&text).map_err(invalid)?;
        fn either<T>(flags: Vec<T>, file: Vec<T>) -> Vec<T> {
            if flags.is_empty() { file } else { flags }
        }
        let has_destination = self.out.is_some() || self.in_place;
        Ok(Self {
            export_test: either(self.export_test, file.export_test),
            import_test: either(self.import_test, file.import_test),
            build: self.build.or(file.build),
            format: either(self.format, file.format),
            data_file: either(self.data_file, file.data_file),
            max_level: self.max_level.or(file.max_level),
            timeout: self.timeout.or(file.timeout),
            encrypt: self.encrypt.or(file.encrypt),
            runtime: self.runtime.or(file.runtime),
            feature: self.feature.or(file.feature),
            include: either(self.include, file.include),
            exclude: either(self.exclude, file.exclude),
            out: if has_destination { self.out } else { file.out.map(|out| crate_dir.join(out)) },
            in_place: if has_destination { self.in_place } else { file.in_place },
            json: self.json || file.json,
        })
    }

    pub fn encrypts(&self) -> bool {
        self.encrypt != Some(false)
    }

    fn parse(text: &str) -> Result<Self, String> {
        let mut document: toml_edit::DocumentMut = text.parse().map_err(|error| format!("{error}"))?;
        if document.get("version").is_some_and(|version| version.as_integer() != Some(FILE_VERSION.into())) {
            return Err(format!("this pipegen reads version {FILE_VERSION} of the file. Upgrade pipegen."));
        }
        for key in document.iter().map(|(key, _)| key.to_owned()).collect::<Vec<_>>() {
            let dashed = key.replace('_', "-");
            if !KEYS.contains(&dashed.as_str()) {
                return Err(format!("`{key}` is not a setting. The settings are: {}.", KEYS.join(", ")));
            }
            document.remove(&key).into_iter().for_each(|value| document[&dashed] = value);
        }
        toml_edit::de::from_document(document).map_err(|error| error.to_string())
    }

    /// `cargo test` stands in only when neither kind of test is named.
    pub fn tests(&self) -> Vec<String> {
        let mut tests = self.export_test.clone();
        tests.extend(self.import_test.iter().filter(|test| !self.export_test.contains(test)).cloned());
        if tests.is_empty() { vec!["cargo test".into()] } else { tests }
    }

    /// By default, `cargo build` for the packages and features that the first test command selects.
    pub(crate) fn build_command(&self) -> String {
        self.build.clone().unwrap_or_else(|| {
            let (test, mut command) = (self.tests().remove(0), "cargo build".to_owned());
            let mut words = test
                .split_whitespace()
                .skip_while(|word| *word != "cargo")
                .take_while(|word| !["--", "&&", ";", "|"].contains(word));
            while let Some(word) = words.next() {
                let takes_value = ["--features", "-F", "-p", "--package"];
                if takes_value.contains(&word) {
                    let mut value = words.next().unwrap_or_default().to_owned();
                    while value.matches(['"', '\'']).count() % 2 == 1 {
                        value += &format!(" {}", words.next().unwrap_or(&value[..1]));
                    }
                    command += &format!(" {word} {value}");
                } else if ["--no-default-features", "--all-features", "--workspace", "--release", "--offline"]
                    .contains(&word)
                    || takes_value.iter().any(|flag| word.starts_with(&format!("{flag}=")))
                {
                    command += &format!(" {word}");
                }
            }
            command
        })
    }

    pub(crate) fn formats(&self) -> Vec<Format> {
        if self.format.is_empty() { vec![Format::Csv, Format::Json] } else { self.format.clone() }
    }

    pub(crate) fn highest_level(&self) -> Level {
        self.max_level.unwrap_or(Level::Batch)
    }

    pub(crate) fn patience(&self) -> Duration {
        Duration::from_secs(self.timeout.unwrap_or(300))
    }

    /// Empty unless the user has said which files are data. A glob may match any end of a path.
    pub(crate) fn data_files(&self) -> Result<GlobSet, String> {
        let anywhere = |glob: &String| {
            if glob.starts_with('/') { glob.clone() } else { format!("**/{}", glob.trim_start_matches("./")) }
        };
        let globs = self.data_file.iter().map(|glob| Glob::new(&anywhere(glob))).collect::<Result<Vec<_>, _>>();
        globs.and_then(GlobSet::new).map_err(|error| format!("--data-file: {error}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_may_be_one_value_or_a_list() {
        let settings =
            Settings::parse("version = 1\nexport-test = 'a'\nimport_test = ['a', 'b']\nformat = 'json'").unwrap();
        assert_eq!((settings.tests(), settings.formats()), (vec!["a".into(), "b".into()], vec![Format::Json]));
    }

    #[test]
    fn a_misspelt_setting_is_named() {
        assert!(Settings::parse("exprot-test = 'a'").unwrap_err().starts_with("`exprot-test` is not a setting"));
        assert!(Settings::parse("max-level = 'high'").unwrap_err().contains("high"));
    }

    #[test]
    fn the_default_build_takes_the_tests_features() {
        let test = "cargo test --no-default-features --features 'a b' --lib -- --features".to_owned();
        let settings = Settings { import_test: vec![test], ..Settings::default() };
        assert_eq!(settings.build_command(), "cargo build --no-default-features --features 'a b'");
    }
}
