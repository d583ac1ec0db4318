//! Functions that the databases define.

use super::cluster::Cluster;
use crate::postgres::{ask, literal, types};
use anyhow::{Result, bail};
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility};

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct NodeFunction {
    name: String,
    /// Their types, as the server writes them.
    pub parameters: Vec<String>,
    signature: Signature,
    result: DataType,
}

impl ScalarUDFImpl for NodeFunction {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> datafusion::error::Result<DataType> {
        Ok(self.result.clone())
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
        "SELECT proname, format_type(prorettype, NULL), oidvectortypes(proargtypes) FROM pg_proc WHERE lower(proname) = lower({}) \
         AND prokind = 'f' AND NOT proretset AND pg_function_is_visible(oid) AND pronamespace <> 'pg_catalog'::regnamespace",
        literal(name)
    );
    let node = (0..cluster.nodes.len()).find(|node| cluster.is_alive(*node)).unwrap_or(0);
    let found = cluster.surely_on(node, async |session| ask(session, sql).await).await?;
    let row = match &found[..] {
        [] => return Ok(None),
        [only] => only,
        _ => bail!(
            "{} has several functions called {name}. Define one with a name of its own.",
            cluster.nodes[node].server.name
        ),
    };
    let parameters: Vec<_> = row[2].split(", ").filter(|own| !own.is_empty()).map(String::from).collect();
    let signature = if parameters.is_empty() {
        Signature::nullary(Volatility::Stable)
    } else {
        Signature::any(parameters.len(), Volatility::Stable)
    };
    Ok(Some(
        NodeFunction {
            name: row[0].clone(),
            parameters,
            signature,
            result: types::column(String::new(), &row[1], 0.0).data_type,
        }
        .into(),
    ))
}
