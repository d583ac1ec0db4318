//! The names and counts that users see.

use arrow_schema::{DataType, TimeUnit};
use std::collections::HashMap;

pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `name`, or else the first of `name_1`, `name_2` and so on that is free.
pub fn free_name(name: &str, is_taken: impl Fn(&String) -> bool) -> String {
    let mut choices = std::iter::once(name.into()).chain((1..).map(|count| format!("{name}_{count}")));
    choices.find(|choice| !is_taken(choice)).unwrap_or_default()
}

/// Makes names differ as [`free_name`] does, in time that is linear in their count.
#[derive(Default)]
pub struct FreeNames(HashMap<String, usize>);

impl FreeNames {
    pub fn take(&mut self, name: &str) -> String {
        let mut choice = name.to_owned();
        while self.0.contains_key(&choice) {
            let tries = self.0.entry(name.into()).and_modify(|tries| *tries += 1).or_default();
            choice = format!("{name}_{tries}");
        }
        self.0.insert(choice.clone(), 0);
        choice
    }
}

/// As `types=` has it.
pub fn type_name(data_type: &DataType) -> String {
    match data_type {
        DataType::Utf8View => "text".into(),
        DataType::Float64 => "double".into(),
        DataType::Date32 => "date".into(),
        DataType::Timestamp(TimeUnit::Microsecond, None) => "timestamp".into(),
        simple if simple.is_integer() || matches!(simple, DataType::Boolean | DataType::Null) => {
            simple.to_string().to_lowercase()
        }
        other => other.to_string(),
    }
}
