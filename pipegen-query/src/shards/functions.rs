//! Functions that the databases define.

use super::cluster::Cluster;
use crate::postgres::literal;
use crate::postgres::types::{self, Type};
use anyhow::{Result, bail};
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility};
use std::sync::Arc;

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct NodeFunction {
    name: String,
    /// Their types, with no length that a cast would cut a value to.
    pub parameters: Vec<String>,
    signature: Signature,
    pub result: Arc<Type>,
}

impl ScalarUDFImpl for NodeFunction {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> datafusion::error::Result<DataType> {
        Ok(self.result.arrow().unwrap_or(DataType::Utf8View))
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> datafusion::error::Result<ColumnarValue> {
        datafusion::common::exec_err!(
            "{} is defined on the nodes, and this part of the query runs here. Call it in a subquery over their tables.",
            self.name
        )
    }
}

/// The one function of that name which users have defined, if there is any.
pub async fn find(cluster: &Cluster, name: &str) -> Result<Option<ScalarUDF>> {
    let sql = format!(
        "SELECT proname, prorettype, proargtypes FROM pg_proc WHERE lower(proname) = lower({}) \
         AND prokind = 'f' AND NOT proretset AND pg_function_is_visible(oid) AND pronamespace <> 'pg_catalog'::regnamespace",
        literal(name)
    );
    let node = (0..cluster.nodes.len()).find(|node| cluster.is_alive(*node)).unwrap_or(0);
    let found = cluster.surely_on(node, async |session| session.ask(sql).await).await?;
    let row = match &found[..] {
        [] => return Ok(None),
        [only] => only,
        _ => bail!(
            "{} has several functions called {name}. Define one with a name of its own.",
            cluster.nodes[node].server.name
        ),
    };
    let ids: Vec<_> = row[1..].join(" ").split(' ').filter_map(|oid| Some((oid.parse().ok()?, -1))).collect();
    let all = cluster.surely_on(node, async |session| types::look_up(session, &ids).await).await?;
    let parameters: Vec<_> = all[1..].iter().map(|own| own.base.clone()).collect();
    let signature = if parameters.is_empty() {
        Signature::nullary(Volatility::Stable)
    } else {
        Signature::any(parameters.len(), Volatility::Stable)
    };
    Ok(Some(NodeFunction { name: row[0].clone(), parameters, signature, result: all[0].clone() }.into()))
}
