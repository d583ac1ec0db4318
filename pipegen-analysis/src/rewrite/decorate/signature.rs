//! Functions whose signatures change.
//!
//! One that only rewritten code calls is edited in place. Any other keeps its name and signature as a thin wrapper,
//! and its body becomes a hidden twin.

use super::shape::Shape;
use super::{Retyping, Slot};
use crate::graph::{FileId, FnId, Kind, NodeId, Owner};
use crate::rewrite::edit::{Edits, indent_at};
use std::collections::BTreeSet;

pub(super) const SUFFIX: &str = "_piped";

impl Retyping<'_> {
    pub(super) fn can_change_signature(&self, declaration: FnId, slot: Slot) -> bool {
        let graph = self.graph;
        let (function, family) = (&graph[declaration], graph.family(declaration));
        let is_editable =
            |member: &FnId| self.can_edit(*member) && !graph[*member].is_special && !graph[*member].is_macro;
        let has_names =
            family.iter().all(|member| graph[*member].params.iter().all(|(pattern, _)| pattern.var().is_some()));
        let kind_allows = match (&function.owner, graph.trait_of(declaration)) {
            (_, None) => true,
            (Some(owner), Some("FromStr")) => {
                slot == Slot::Param(declaration, 0) && owner.last_item == function.name_span.start
            }
            (Some(owner), Some("From" | "TryFrom")) => {
                slot == Slot::Param(declaration, 0)
                    && owner.last_item == function.name_span.start
                    && graph.owner_of(declaration).is_some()
            }
            // Another crate's impl could override a provided method, and the twin would not call that.
            (owner, Some(_)) => {
                owner.as_ref().is_some_and(|owner| owner.ty.is_none()) && (function.body.is_none() || !function.is_pub)
            }
        };
        kind_allows && family.iter().all(is_editable) && (has_names || !graph.is_public(declaration))
    }

    pub(super) fn signatures(&mut self, edits: &mut Edits) {
        let graph = self.graph;
        let changed = self.slots.keys().filter_map(|slot| {
            if let Slot::Param(function, _) | Slot::Output(function) = slot { Some(*function) } else { None }
        });
        for declaration in changed.collect::<BTreeSet<_>>() {
            let typed_calls = self.round.typed_calls.remove(&declaration).unwrap_or_default();
            let all_typed = self.callers_of(declaration).iter().all(|call| typed_calls.contains(call));
            if graph.trait_of(declaration) == Some("FromStr") {
                self.parser_twin(declaration, edits);
            } else if matches!(graph.trait_of(declaration), Some("From" | "TryFrom")) {
                self.conversion_twin(declaration, edits);
                typed_calls.into_iter().for_each(|call| self.call_twin(call, &graph[declaration].name, edits));
            } else if graph.is_public(declaration) || !all_typed {
                graph.family(declaration).into_iter().for_each(|member| self.twin(member, declaration, edits));
                typed_calls.into_iter().for_each(|call| self.call_twin(call, &graph[declaration].name, edits));
            }
        }
    }

    /// The original signature, with the handles' types and without `mut` on its parameters.
    fn wrapper_signature(&self, id: FnId, edits: &Edits) -> String {
        let (graph, function) = (self.graph, &self.graph[id]);
        let (file, mut edits) = (FileId(function.file), edits.clone());
        for (pattern, _) in
            function.params.iter().filter(|(pattern, _)| graph[file].text[pattern.span.clone()].starts_with("mut "))
        {
            edits.replace(file, pattern.span.start..pattern.span.start + "mut ".len(), "");
        }
        edits.apply(graph, file, function.signature.clone()).map(|(text, _)| text).unwrap_or_default()
    }

    fn param_names(&self, id: FnId) -> Vec<&str> {
        self.graph[id]
            .params
            .iter()
            .map(|(pattern, _)| pattern.var().map_or("_", |var| &self.graph[var].name))
            .collect()
    }

    fn twin(&self, id: FnId, declaration: FnId, edits: &mut Edits) {
        let (graph, function) = (self.graph, &self.graph[id]);
        let (file, (params, output)) = (FileId(function.file), self.signature_of(declaration));
        let (text, name) = (&graph[file].text, &function.name);
        let indent = indent_at(text, function.signature.start);
        let call = |name: &str, convert: fn(&str, &Shape) -> String| {
            let args: Vec<_> =
                self.param_names(id).iter().zip(&params).map(|(name, shape)| convert(name, shape)).collect();
            let wait = if function.is_async { ".await" } else { "" };
            match (function.receiver, &function.owner) {
                (Some(_), _) => format!("self.{name}({}){wait}", args[1..].join(", ")),
                (None, Some(_)) => format!("Self::{name}({}){wait}", args.join(", ")),
                (None, None) => format!("{name}({}){wait}", args.join(", ")),
            }
        };
        let signature = self.wrapper_signature(id, edits);
        let conditions: String =
            function.conditions.iter().map(|span| format!("{}\n{indent}", &text[span.clone()])).collect();
        let hidden = if function.is_pub && function.body.is_none() | graph.trait_of(id).is_none() {
            format!("#[doc(hidden)]\n{indent}")
        } else {
            String::new()
        };
        let may_be_unused = if graph.is_public(id) || function.body.is_some() && graph.trait_of(id).is_some() {
            String::new()
        } else {
            format!("#[allow(dead_code)]\n{indent}")
        };
        let wrapper = if function.body.is_some() {
            format!(" {{\n{indent}    {}\n{indent}}}", lowered(&call(&format!("{name}{SUFFIX}"), lifted), &output))
        } else {
            // A trait's twin is provided, so that other crates' impls need not know of it.
            let end = function.signature.end + text[function.signature.end..].find(';').unwrap_or(0);
            edits.replace(
                file,
                end..end + 1,
                format!(" {{\n{indent}    {}\n{indent}}}", lifted(&call(name, lowered), &output)),
            );
            ";".to_owned()
        };
        edits.insert(
            file,
            function.signature.start,
            format!("{may_be_unused}{signature}{wrapper}\n\n{indent}{conditions}{hidden}"),
        );
        edits.wrap(file, &function.name_span, "", SUFFIX);
    }

    fn call_twin(&self, call: NodeId, name: &str, edits: &mut Edits) {
        let (graph, file) = (self.graph, self.graph.file_of(call));
        let path = match graph.kind(call) {
            Kind::Method(method) => return edits.wrap(file, &method.name_span, "", SUFFIX),
            Kind::Call { callee, .. } => *callee,
            _ => call,
        };
        let (start, written) = (graph[path].span.start, graph.text(path));
        let written = written.split("::<").next().filter(|before| before.ends_with(name)).unwrap_or(written);
        // An import brought in the wrapper's name, and not the twin's.
        let imported = graph.path(path).filter(|resolved| resolved.len() > 1 && !written.contains("::"));
        let twin = imported.map_or_else(|| written.to_owned(), |resolved| resolved.join("::")) + SUFFIX;
        edits.replace(file, start..start + written.len(), twin);
    }

    /// Ends a `From` or `TryFrom` impl with a wrapper, and leaves the body in an impl of the type itself.
    fn conversion_twin(&self, id: FnId, edits: &mut Edits) {
        let (graph, function) = (self.graph, &self.graph[id]);
        let Some(Owner { header, of_trait: Some(of_trait), ty: Some(ty), .. }) = &function.owner else { return };
        let (file, text, name) = (FileId(function.file), &graph.files[function.file].text, &function.name);
        let (indent, outer) = (indent_at(text, function.signature.start), indent_at(text, header.start));
        let own_header = [&text[header.start..of_trait.span.start], &text[ty.span.start..header.end]].concat();
        let input = lifted(self.param_names(id)[0], &self.slot(Slot::Param(id, 0)));
        let wrapper =
            format!("{} {{\n{indent}    Self::{name}{SUFFIX}({input})\n{indent}}}", self.wrapper_signature(id, edits));
        edits.insert(
            file,
            function.signature.start,
            format!("{wrapper}\n{outer}}}\n\n{outer}{own_header}{{\n{indent}#[doc(hidden)]\n{indent}"),
        );
        edits.wrap(file, &function.signature, "pub ", "");
        edits.wrap(file, &function.name_span, "", SUFFIX);
        // Only inside the trait's impl does `Self::Error` name a type.
        let declared = text[header.end..function.signature.start]
            .split_once("type Error")
            .and_then(|(_, rest)| rest.split(['=', ';']).nth(1));
        let (start, end) =
            (function.signature.start, function.body.map_or(function.signature.end, |body| graph[body].span.end));
        for (at, found) in text[start..end].match_indices("Self::Error") {
            declared
                .into_iter()
                .for_each(|error| edits.replace(file, start + at..start + at + found.len(), error.trim()));
        }
    }

    /// Ends the `FromStr` impl with a wrapper, and leaves the body in a `FromAStr` impl.
    fn parser_twin(&self, id: FnId, edits: &mut Edits) {
        let (graph, function) = (self.graph, &self.graph[id]);
        let Some((owner, of_trait)) = function.owner.as_ref().and_then(|owner| Some((owner, owner.of_trait.as_ref()?)))
        else {
            return;
        };
        let (file, text) = (FileId(function.file), &graph.files[function.file].text);
        let (indent, outer) = (indent_at(text, function.signature.start), indent_at(text, owner.header.start));
        let header = [
            &text[owner.header.start..of_trait.span.start],
            "pipegen::FromAStr",
            &text[of_trait.span.end..owner.header.end],
        ]
        .concat();
        let (signature, input) = (self.wrapper_signature(id, edits), self.param_names(id)[0]);
        let wrapper = format!("{signature} {{\n{indent}    pipegen::FromAStr::from_astr({input}.into())\n{indent}}}");
        edits.insert(file, function.signature.start, format!("{wrapper}\n{outer}}}\n\n{outer}{header}{{\n{indent}"));
        edits.replace(file, function.name_span.clone(), "from_astr");
    }
}

/// Code that turns the plain `value` into one of `shape`.
fn lifted(value: &str, shape: &Shape) -> String {
    let each = |item: &Shape| {
        if matches!(item, Shape::Str | Shape::String) {
            "Into::into".to_owned()
        } else {
            format!("|item| {}", lifted("item", item))
        }
    };
    match shape {
        Shape::Plain => value.to_owned(),
        Shape::Str | Shape::String | Shape::Slice | Shape::Bytes | Shape::Record | Shape::ByteRecord => {
            format!("{value}.into()")
        }
        Shape::Ref(true, _) if shape.is_bytes() => format!("&mut pipegen::AVec::lent({value})"),
        Shape::Ref(..) if shape.is_bytes() || shape.field().is_some() => format!("&{value}.clone().into()"),
        Shape::Ref(true, _) => format!("&mut pipegen::Lent::new({value})"),
        Shape::Ref(_, inner) if **inner == Shape::String => format!("&{value}.as_str().into()"),
        Shape::Ref(_, inner) => format!("&{}", lifted(&format!("{value}.to_vec()"), inner)),
        Shape::Maybe(item) => format!("{value}.map({})", each(item)),
        Shape::Iter(item) => format!("{value}.into_iter().map({})", each(item)),
        Shape::Many(item) => format!("{value}.into_iter().map({}).collect::<Vec<_>>()", each(item)),
        Shape::Map(item) => format!("{value}.into_iter().map(|(key, item)| (key, {})).collect()", lifted("item", item)),
        Shape::Tuple(parts) => each_part(value, parts, lifted),
        Shape::Callback(params) => {
            let names: Vec<_> = (0..params.len()).map(|at| format!("arg{at}")).collect();
            let args: Vec<_> = names.iter().zip(params).map(|(name, shape)| lowered(name, shape)).collect();
            format!(
                "{{ #[allow(unused_mut)] let mut call = {value}; move |{}| call({}) }}",
                names.join(", "),
                args.join(", ")
            )
        }
    }
}

/// Code that turns `value`, of `shape`, into a plain one.
fn lowered(value: &str, shape: &Shape) -> String {
    match shape {
        Shape::Plain => value.to_owned(),
        Shape::Str => format!("{value}.text()"),
        Shape::String => format!("{value}.into_string()"),
        Shape::Record | Shape::ByteRecord | Shape::Slice | Shape::Bytes => format!("pipegen::plain({value})"),
        Shape::Ref(true, _) if shape.is_bytes() => format!("{value}.bytes_mut()"),
        Shape::Ref(..) if shape.is_bytes() => format!("&{value}.bytes().to_vec()"),
        Shape::Ref(true, _) => format!("{value}.text_mut()"),
        Shape::Ref(..) if shape.field().is_some() => format!("&{value}.text()"),
        _ if shape.has_plain() => format!("pipegen::plain({value})"),
        Shape::Maybe(item) | Shape::Iter(item) => format!("{value}.map(|item| {})", lowered("item", item)),
        Shape::Many(item) => format!("{value}.into_iter().map(|item| {}).collect()", lowered("item", item)),
        Shape::Map(item) => {
            format!("{value}.into_iter().map(|(key, item)| (key, {})).collect()", lowered("item", item))
        }
        Shape::Tuple(parts) => each_part(value, parts, lowered),
        Shape::Ref(..) | Shape::Callback(_) => format!("&pipegen::plain(&{value}[..])"),
    }
}

fn each_part(value: &str, parts: &[Shape], convert: fn(&str, &Shape) -> String) -> String {
    let parts: Vec<_> = parts.iter().enumerate().map(|(at, part)| convert(&format!("parts.{at}"), part)).collect();
    format!("{{ let parts = {value}; ({},) }}", parts.join(", "))
}
