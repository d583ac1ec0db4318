//! The file that names the nodes, and says how each table is spread over them.

use crate::postgres::check_name;
use crate::usage::Usage;
use anyhow::{Context, Result};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::path::Path;

const FORMAT: u32 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ShardFile {
    pub nodes: Vec<String>,
    #[serde(default = "one")]
    pub copies: usize,
    #[serde(default)]
    pub tables: IndexMap<String, Rule>,
    #[serde(rename = "format")]
    _format: Option<u32>,
}

fn one() -> usize {
    1
}

/// With no key, a table is copied to every node.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    pub hash: Option<String>,
    pub range: Option<String>,
    /// The least value of each partition but the first.
    #[serde(default)]
    pub bounds: Vec<Value>,
    pub list: Option<String>,
    /// Those of each partition.
    #[serde(default)]
    pub values: Vec<Vec<Value>>,
    pub reference: Option<String>,
    /// `TABLE.COLUMN`.
    pub parent: Option<String>,
}

impl Rule {
    fn keys(&self) -> impl Iterator<Item = &String> {
        [&self.hash, &self.range, &self.list, &self.reference].into_iter().flatten()
    }

    pub fn key(&self) -> Option<&String> {
        self.keys().next()
    }

    pub fn parent(&self) -> Option<(&str, &str)> {
        self.parent.as_ref()?.rsplit_once('.')
    }

    fn fault(&self, name: &str, file: &ShardFile) -> Option<String> {
        let nodes = file.nodes.len();
        let has_parent =
            self.parent().is_some_and(|(table, _)| file.tables.get(table).is_some_and(|own| own.key().is_some()));
        Some(match () {
            () if let Err(what) = name.splitn(2, '.').try_for_each(check_name) => format!("cannot be stored: {what}"),
            () if self.keys().count() > 1 => "has more than one of hash, range, list and reference".into(),
            () if self.bounds.len() != self.range.as_ref().map_or(0, |_| nodes - 1) => {
                format!("needs range with {}", pipegen_table::wording::count(nodes - 1, "bound"))
            }
            () if self.values.len() != self.list.as_ref().map_or(0, |_| nodes) => {
                format!("needs list with values, which has {}", pipegen_table::wording::count(nodes, "list"))
            }
            () if (self.reference.is_some() || self.parent.is_some()) && !(self.reference.is_some() && has_parent) => {
                "needs reference with parent = \"TABLE.COLUMN\", of a table that has a key".into()
            }
            () => return None,
        })
    }
}

impl ShardFile {
    /// For a server that a query names by its URL.
    pub fn of_one() -> Self {
        Self { nodes: vec![String::new()], copies: 1, tables: IndexMap::new(), _format: None }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
        let refusal = |what: &str| Usage(format!("{}: {what}.", path.display())).into();
        // The library's own message would show the line, which may hold a password.
        let line_of =
            |span: Option<std::ops::Range<usize>>| 1 + text[..span.map_or(0, |it| it.start)].matches('\n').count();
        let format = text.parse::<toml_edit::Document<String>>().ok().and_then(|it| it.get("format")?.as_integer());
        if format.is_some_and(|format| format > FORMAT.into()) {
            return Err(refusal("it is for a newer release of PipeGen"));
        }
        let file: Self = toml_edit::de::from_str(&text)
            .map_err(|error| refusal(&format!("line {}: {}", line_of(error.span()), error.message().trim())))?;
        if !(1..=file.nodes.len()).contains(&file.copies) {
            return Err(refusal("it needs at least one node, and no fewer nodes than copies"));
        }
        let fault =
            file.tables.iter().find_map(|(name, rule)| Some(format!("the table {name} {}", rule.fault(name, &file)?)));
        fault.map_or(Ok(file), |fault| Err(refusal(&fault)))
    }
}
