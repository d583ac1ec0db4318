//! Telling the user of an error.

use crate::postgres;
use datafusion::error::DataFusionError;

pub fn complain(error: &anyhow::Error) {
    let message = match error.downcast_ref().map(DataFusionError::find_root) {
        Some(DataFusionError::External(own)) => own.to_string(),
        Some(DataFusionError::ResourcesExhausted(what)) => format!("{what}. Raise --memory-limit."),
        Some(root) => root.message().into_owned(),
        None => format!("{error:#}"),
    };
    eprintln!("pipegen: {}", postgres::without_passwords(message.trim_end()));
}
