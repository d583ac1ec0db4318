//! The values by which a function tells of a failure, other than an `Err`.

use super::{Field, FnId, Graph, Kind, NodeId, Ty, TyKind, TypeId};

const FAILURES: [&str; 11] =
    ["fail", "err", "abort", "cancel", "incomplete", "partial", "interrupt", "timeout", "timedout", "corrupt", "panic"];
const SUCCESSES: [&str; 8] = ["ok", "success", "succeeded", "successful", "complete", "completed", "finished", "done"];
const CODES: [&str; 3] = ["exit_code", "error_code", "errno"];
const INTEGERS: [&str; 9] = ["i8", "i16", "i32", "i64", "isize", "u8", "u16", "u32", "c_int"];

/// Splits `TimedOut` and `has_error` alike.
fn words(name: &str) -> Vec<String> {
    let spaced: String = name.chars().flat_map(|c| [c.is_uppercase().then_some('_'), Some(c)]).flatten().collect();
    spaced.to_lowercase().split('_').filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

pub(super) fn names_failure(name: &str) -> bool {
    let words = words(name);
    let is_denied = words.first().is_some_and(|first| {
        SUCCESSES.contains(&first.as_str()) || ["no", "without", "ignore", "on"].contains(&first.as_str())
    });
    !is_denied
        && words.iter().chain([&words.concat()]).any(|word| FAILURES.iter().any(|failure| word.starts_with(failure)))
}

pub(super) fn names_success(name: &str) -> bool {
    SUCCESSES.contains(&name.trim_start_matches("is_").trim_start_matches("all_"))
}

impl Graph {
    /// A pattern for those of a function's values that say it failed. `call` is where it exports, if it holds no handle.
    pub fn failure_pattern(&self, function: FnId, call: Option<NodeId>) -> Option<String> {
        let written = self[function].output.as_ref()?;
        let aliased = self.definition(written, function).and_then(|id| self[id].aliased.as_ref());
        let output = aliased.filter(|_| written.args.is_empty()).unwrap_or(written);
        let (ty, is_result) = if output.name().ends_with("Result") && !output.args.is_empty() {
            (output.args.first()?, true)
        } else {
            (output, false)
        };
        let (pattern, condition) = match ty.name() {
            "bool" if is_result || call.is_some() => {
                let usual = self.usual_value(function, call)?;
                (usual == "true" || usual.contains("is_ok")).then(|| ("false".to_owned(), ""))?
            }
            "bool" => match self.usual_value(function, None) {
                Some(usual) if names_failure(usual) => ("true".to_owned(), ""),
                Some(usual)
                    if usual.chars().all(|c| c.is_alphanumeric() || c == '_')
                        && usual != "true"
                        && !names_success(usual) =>
                {
                    ("never".to_owned(), "")
                }
                _ => return None,
            },
            "Option" if !is_result && self.gives_an_error(function, ty) => ("Some(_)".to_owned(), ""),
            "Option" if !is_result && call.is_none() => {
                let mut nodes = self.descendants(self[function].body?).into_iter();
                let may_stop = nodes.any(|node| matches!(self.kind(node), Kind::Try(_) | Kind::Return(_)));
                (!may_stop).then(|| ("never".to_owned(), ""))?
            }
            "Option" if !is_result => {
                let mut nodes = self.descendants(self[function].body?).into_iter();
                nodes.any(|node| matches!(self.kind(node), Kind::Try(_))).then(|| ("None".to_owned(), ""))?
            }
            name if INTEGERS.contains(&name) => ("code".to_owned(), self.failing_codes(function, call)?),
            _ => {
                let TyKind::Path(_, written) = &ty.kind else { return None };
                let name = &self[ty.file].text[written.clone()];
                let patterns = self.failing_values(self.definition(ty, function)?, name, function, true);
                (!patterns.is_empty()).then(|| (patterns.join(" | "), ""))?
            }
        };
        Some(if is_result { format!("Ok({pattern}){condition}") } else { pattern + condition })
    }

    /// Whether an `Option` holds what went wrong, and is `None` if all went well.
    fn gives_an_error(&self, function: FnId, option: &Ty) -> bool {
        let inner = option.args.first().map_or("", Ty::name);
        inner.ends_with("Error") || inner == "String" && self.usual_value(function, None) == Some("None")
    }

    /// The text of what a function gives when it runs straight through, without its `Ok`.
    fn usual_value(&self, function: FnId, call: Option<NodeId>) -> Option<&str> {
        let last = call.and_then(|call| self.followers(call, None).pop());
        let mut value = last.or(self[function].body)?;
        loop {
            value = match self.kind(value) {
                Kind::Block { tail, .. } | Kind::Return(tail) => (*tail)?,
                Kind::Call { args, .. } if self.called_name(value) == "Ok" => *args.first()?,
                _ => return Some(self.text(value)),
            };
        }
    }

    /// A function that ends in `0` gives a code. One that may give a negative number gives a count otherwise.
    fn failing_codes(&self, function: FnId, call: Option<NodeId>) -> Option<&'static str> {
        let results = self.results(self[function].body?);
        let early = || results[..results.len() - 1].iter().map(|value| self.text(*value).trim_start_matches("Ok("));
        let is_fixed =
            |value: &str| value.starts_with(|c: char| c == '-' || c.is_ascii_digit() || c.is_ascii_uppercase());
        if self.usual_value(function, call) == Some("0") && results.len() > 1 && early().all(is_fixed) {
            return Some(" if code != 0");
        }
        early().any(|value| value.starts_with('-')).then_some(" if code < 0")
    }

    fn failing_values(&self, id: TypeId, name: &str, function: FnId, may_nest: bool) -> Vec<String> {
        let is_failure = |variant: &&String| names_failure(variant) || self.answers_an_error(function, variant);
        let mut patterns: Vec<_> =
            self[id].variants.iter().filter(is_failure).map(|variant| format!("{name}::{variant} {{ .. }}")).collect();
        for field in self[id].fields.iter().map(|field| &self[*field]) {
            if may_nest && field.variant.is_none() && (field.is_pub || self[id].file.0 == self[function].file) {
                let values = self.failing_field(field, function);
                patterns.extend(values.map(|values| format!("{name} {{ {}: {values}, .. }}", field.name)));
            }
        }
        patterns
    }

    fn failing_field(&self, field: &Field, function: FnId) -> Option<String> {
        let (name, ty): (&str, &Ty) = (&field.name, &field.ty);
        let pattern = match ty.name() {
            "bool" if names_success(name) => "false",
            "bool" if names_failure(name) => "true",
            "Option" if names_failure(name) => "Some(_)",
            "Result" => "Err(_)",
            int if INTEGERS.contains(&int) && CODES.contains(&name) && int.starts_with('u') => "1..",
            int if INTEGERS.contains(&int) && CODES.contains(&name) => "..=-1 | 1..",
            _ => {
                let id = self.definition(ty, function)?;
                let is_named_here =
                    self[super::FileId(self[function].file)].text.contains(&format!("{}::", self[id].name));
                let patterns = self.failing_values(id, &self[id].name, function, false);
                return (is_named_here && !patterns.is_empty()).then(|| patterns.join(" | "));
            }
        };
        Some(pattern.to_owned())
    }

    /// Whether a function makes this variant only where it has just met an `Err`.
    fn answers_an_error(&self, function: FnId, variant: &str) -> bool {
        let is_after_error = |node: NodeId| self.error_branch(node).is_some();
        let mut made =
            self.mentions(variant).iter().copied().filter(|node| self[*node].function == function).peekable();
        made.peek().is_some() && made.all(is_after_error)
    }
}
