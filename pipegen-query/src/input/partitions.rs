//! Folders named `key=value` as columns. Each is a function of the column that names a row's file.

use super::listing::Listing;
use super::source::{Input, Needs};
use crate::scan::table::FILENAME;
use anyhow::{Context, Result, bail};
use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, AsArray, StringViewArray, UInt32Array};
use datafusion::arrow::compute::{cast, is_null, kernels::cmp::neq, kernels::zip::zip, take};
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::catalog::TableProvider;
use datafusion::common::exec_datafusion_err;
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    self, ColumnarValue, Expr, LogicalPlanBuilder, ScalarUDF, Volatility, create_udf, ident,
};
use indexmap::IndexMap;
use percent_encoding::percent_decode_str;
use std::collections::HashMap;
use std::path::{Component, Path};
use std::sync::Arc;

const NULL: &str = "__HIVE_DEFAULT_PARTITION__";
const OWN_FILENAME: &str =
    "files in key=value folders cannot have a column called filename. Name each folder's files apart.";

pub struct Partitioned {
    files: Arc<dyn Input>,
    /// Whether the source's options ask for the column of file names.
    has_filename: bool,
    /// Each key has a value for each file.
    keys: IndexMap<String, ArrayRef>,
    places: Arc<HashMap<String, u32>>,
}

/// The keys and values of the folders between `base` and a file.
fn pairs(path: &Path, base: &Path) -> Result<Vec<(String, String)>> {
    let decode = |text: &str| percent_decode_str(text).decode_utf8().map(String::from);
    let depth = base.components().filter(|part| *part != Component::CurDir).count();
    let folders = path.parent().into_iter().flat_map(Path::components).filter(|part| *part != Component::CurDir);
    let named = folders.skip(depth).filter_map(|part| part.as_os_str().to_str()?.split_once('='));
    let pairs = named.filter(|(key, _)| !key.is_empty()).map(|(key, value)| Ok((decode(key)?, decode(value)?)));
    pairs.collect::<Result<_>>().with_context(|| format!("a folder of {} has a name that is not UTF-8", path.display()))
}

/// Integers or dates if all values are spelled as those are written, so that `007` stays as it is.
fn typed(texts: StringViewArray) -> ArrayRef {
    let exactly = |data_type: &DataType| {
        let values = cast(&texts, data_type).ok()?;
        (*cast(&values, &DataType::Utf8View).ok()?.as_string_view() == texts).then_some(values)
    };
    [DataType::Int64, DataType::Date32].iter().find_map(exactly).unwrap_or_else(|| Arc::new(texts.clone()))
}

/// Takes a file's value and its folder's, and gives the one that there is. It fails if they differ.
fn agreed(key: &str, data_type: &DataType) -> ScalarUDF {
    let (name, key) = (format!("agreed_{key}"), key.to_owned());
    let choose = move |arguments: &[ColumnarValue]| {
        let both = ColumnarValue::values_to_arrays(arguments)?;
        if neq(&both[0], &both[1])?.true_count() > 0 {
            return Err(exec_datafusion_err!(
                "a file's column {key} differs from its folder {key}=. Read each folder apart."
            ));
        }
        Ok(ColumnarValue::Array(zip(&is_null(&both[0])?, &both[1], &both[0])?))
    };
    create_udf(&name, vec![data_type.clone(); 2], data_type.clone(), Volatility::Immutable, Arc::new(choose))
}

impl Partitioned {
    /// Gives `files` back if they lie in no such folders.
    pub fn around(files: Arc<dyn Input>, listing: &Listing, has_filename: bool) -> Result<Arc<dyn Input>> {
        let all = listing.paths.iter().map(|path| pairs(path, &listing.base)).collect::<Result<Vec<_>>>()?;
        let names = |pairs: &[(String, String)]| pairs.iter().map(|(key, _)| key.clone()).collect::<Vec<_>>();
        if let Some(other) = all.iter().position(|own| names(own) != names(&all[0])) {
            let [first, other] = [0, other].map(|place| listing.paths[place].display());
            bail!("{first} and {other} lie in folders with different keys. Join them with UNION ALL.");
        }
        let mut keys = IndexMap::new();
        for (place, name) in names(&all[0]).into_iter().enumerate() {
            let values = all.iter().map(|own| Some(own[place].1.as_str()).filter(|value| *value != NULL));
            if keys.insert(name.clone(), typed(values.collect())).is_some() {
                bail!("{} lies in two folders with the key {name}.", listing.paths[0].display());
            }
        }
        if keys.is_empty() {
            return Ok(files);
        }
        let places = listing.paths.iter().map(|path| path.display().to_string()).zip(0..).collect();
        Ok(Arc::new(Self { files, has_filename, keys, places: Arc::new(places) }))
    }

    fn column(&self, key: &str) -> Expr {
        let (values, places) = (self.keys[key].clone(), self.places.clone());
        let data_type = values.data_type().clone();
        let look_up = move |arguments: &[ColumnarValue]| {
            let place = |name: Option<&str>| {
                let unknown = || exec_datafusion_err!("{OWN_FILENAME}");
                name.and_then(|name| places.get(name).copied()).ok_or_else(unknown)
            };
            let names = arguments[0].to_array(1)?;
            let found = names.as_string_view().iter().map(place).collect::<Result<Vec<_>, _>>()?;
            let found = take(&values, &UInt32Array::from(found), None)?;
            Ok(match &arguments[0] {
                ColumnarValue::Array(_) => ColumnarValue::Array(found),
                ColumnarValue::Scalar(_) => datafusion::scalar::ScalarValue::try_from_array(&found, 0)?.into(),
            })
        };
        let function = create_udf(
            &format!("folder_{key}"),
            vec![DataType::Utf8View],
            data_type,
            Volatility::Immutable,
            Arc::new(look_up),
        );
        function.call(vec![ident(FILENAME)])
    }
}

#[async_trait]
impl Input for Partitioned {
    async fn table(&self, state: &SessionState, needs: Needs) -> Result<Arc<dyn TableProvider>> {
        if !self.has_filename
            && self.files.table(state, Needs::default()).await?.schema().column_with_name(FILENAME).is_some()
        {
            bail!("{OWN_FILENAME}");
        }
        let files = self.files.table(state, Needs { filename: true, ..needs }).await?;
        let (schema, shows_filename) = (files.schema(), needs.filename || self.has_filename);
        // Some writers keep a key's column in the files too, perhaps not in all.
        let own = |field: &FieldRef| match (field.name(), field.data_type()) {
            (name, _) if !self.keys.contains_key(name) => ident(name),
            (name, DataType::Null) => self.column(name).alias(name),
            (name, own) => agreed(name, own)
                .call(vec![ident(name), logical_expr::cast(self.column(name), own.clone())])
                .alias(name),
        };
        let own = schema.fields().iter().filter(|field| field.name() != FILENAME).map(own);
        let keys = self
            .keys
            .keys()
            .filter(|key| schema.column_with_name(key).is_none())
            .map(|key| self.column(key).alias(key));
        let columns: Vec<_> = own.chain(keys).chain(shows_filename.then(|| ident(FILENAME))).collect();
        let plan = LogicalPlanBuilder::scan("files", provider_as_source(files), None)?.project(columns)?.build()?;
        Ok(Arc::new(ViewTable::new(plan, None)))
    }

    fn reuse(&self) {
        self.files.reuse();
    }

    fn was_settled(&self) -> bool {
        self.files.was_settled()
    }

    fn settle(&self) -> Result<bool> {
        self.files.settle()
    }

    fn stray_word(&self, is_named: &dyn Fn(&str) -> bool) -> Option<anyhow::Error> {
        self.files.stray_word(is_named)
    }
}
