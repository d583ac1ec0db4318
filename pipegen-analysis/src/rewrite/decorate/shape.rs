//! Shapes: where in a value the runtime's strings have taken the place of the standard ones.

use crate::graph::{FnId, Graph, Ty, TyKind};
use crate::rewrite::edit::Edits;

pub const MAPS: [&str; 3] = ["HashMap", "BTreeMap", "IndexMap"];

#[derive(Debug, Clone, Default, PartialEq)]
pub enum Shape {
    /// The value has the type that it always had.
    #[default]
    Plain,
    /// `AStr`, for `&str`.
    Str,
    /// `AString`, for `String`.
    String,
    /// `ASlice`, for `&[u8]`.
    Slice,
    /// `AVec`, for `Vec<u8>`.
    Bytes,
    /// The runtime's record, for `csv::StringRecord`.
    Record,
    ByteRecord,
    Ref(bool, Box<Shape>),
    /// `Option` or `Result`.
    Maybe(Box<Shape>),
    /// `Vec`, an array or a slice.
    Many(Box<Shape>),
    /// A map, by its values.
    Map(Box<Shape>),
    Iter(Box<Shape>),
    Tuple(Vec<Shape>),
    /// A closure, by its parameters.
    Callback(Vec<Shape>),
}

impl Shape {
    pub fn is_typed(&self) -> bool {
        *self != Self::Plain
    }

    fn within(self, container: impl FnOnce(Box<Self>) -> Self) -> Self {
        if self.is_typed() { container(Box::new(self)) } else { self }
    }

    pub fn borrowed(self, is_mut: bool) -> Self {
        self.within(|inner| Self::Ref(is_mut, inner))
    }

    pub fn maybe(self) -> Self {
        self.within(Self::Maybe)
    }

    pub fn many(self) -> Self {
        self.within(Self::Many)
    }

    pub fn map(self) -> Self {
        self.within(Self::Map)
    }

    pub fn iter(self) -> Self {
        self.within(Self::Iter)
    }

    pub fn tuple(parts: Vec<Self>) -> Self {
        if parts.iter().any(Self::is_typed) { Self::Tuple(parts) } else { Self::Plain }
    }

    pub fn callback(params: Vec<Self>) -> Self {
        if params.iter().any(Self::is_typed) { Self::Callback(params) } else { Self::Plain }
    }

    /// What a method call reaches through references.
    pub fn core(&self) -> &Self {
        if let Self::Ref(_, inner) = self { inner.core() } else { self }
    }

    pub fn is_string(&self) -> bool {
        matches!(self.core(), Self::Str | Self::String)
    }

    pub fn is_bytes(&self) -> bool {
        matches!(self.core(), Self::Slice | Self::Bytes)
    }

    /// The shape of a record's fields.
    pub fn field(&self) -> Option<Self> {
        match self.core() {
            Self::Record => Some(Self::Str),
            Self::ByteRecord => Some(Self::Slice),
            _ => None,
        }
    }

    /// What iterating over it gives.
    pub fn element(&self) -> Self {
        match (self, self.core()) {
            (_, Self::Iter(item)) | (Self::Many(item) | Self::Maybe(item), _) => (**item).clone(),
            (Self::Ref(..), Self::Record | Self::ByteRecord) => self.field().unwrap_or_default(),
            (Self::Ref(is_mut, _), Self::Many(item) | Self::Maybe(item)) => (**item).clone().borrowed(*is_mut),
            (Self::Map(value), _) => Self::Tuple(vec![Self::Plain, (**value).clone()]),
            (Self::Ref(is_mut, _), Self::Map(value)) => {
                Self::Tuple(vec![Self::Plain, (**value).clone().borrowed(*is_mut)])
            }
            _ => Self::Plain,
        }
    }

    /// The shape for a place that gets both. Where they conflict the first stands, and converting the other fails.
    pub fn join(&self, other: &Self) -> Self {
        let pairwise = |ours: &[Self], theirs: &[Self]| ours.iter().zip(theirs).map(|(a, b)| a.join(b)).collect();
        match (self, other) {
            (Self::Plain, _) => other.clone(),
            (Self::Ref(..), Self::Str) if self.is_string() => Self::Str,
            (Self::Ref(..), Self::Slice) if self.is_bytes() => Self::Slice,
            (Self::Ref(is_mut, a), Self::Ref(_, b)) => a.join(b).borrowed(*is_mut),
            (Self::Maybe(a), Self::Maybe(b)) => a.join(b).maybe(),
            (Self::Many(a), Self::Many(b)) => a.join(b).many(),
            (Self::Map(a), Self::Map(b)) => a.join(b).map(),
            (Self::Iter(a), Self::Iter(b)) => a.join(b).iter(),
            (Self::Tuple(a), Self::Tuple(b)) if a.len() == b.len() => Self::Tuple(pairwise(a, b)),
            (Self::Callback(a), Self::Callback(b)) if a.len() == b.len() => Self::Callback(pairwise(a, b)),
            _ => self.clone(),
        }
    }

    /// Whether `pipegen::plain` takes it.
    pub fn has_plain(&self) -> bool {
        match self {
            Self::Str | Self::String | Self::Slice | Self::Bytes | Self::Record | Self::ByteRecord => true,
            Self::Ref(false, inner) => matches!(**inner, Self::Str | Self::String),
            Self::Maybe(inner) | Self::Many(inner) => inner.has_plain(),
            Self::Tuple(parts) => parts.len() == 2 && parts.iter().all(Self::has_plain),
            _ => false,
        }
    }
}

/// A written type, and the function whose type parameters it may name.
#[derive(Clone, Copy)]
pub struct Annotation<'g> {
    pub graph: &'g Graph,
    pub ty: &'g Ty,
    pub scope: FnId,
}

impl<'g> Annotation<'g> {
    /// The shape that the type can be rewritten to, for a value of shape `value`.
    pub fn fit(self, value: &Shape) -> Shape {
        self.rewrite(value, &mut Edits::default())
    }

    fn at(self, ty: &'g Ty) -> Self {
        Self { ty, ..self }
    }

    fn is_written(self, text: &str) -> bool {
        self.graph[self.ty.file].text[self.ty.span.clone()] == *text
    }

    fn bound(self, wanted: impl Fn(&str) -> bool) -> Option<&'g Ty> {
        self.graph.bounds(self.ty, self.scope).into_iter().find(|bound| wanted(bound.name()))
    }

    /// Whether the type is generic in a way that the runtime's strings satisfy as they are.
    pub fn accepts_any_string(self) -> bool {
        if let TyKind::Ref { .. } = self.ty.kind {
            return self.at(&self.ty.args[0]).accepts_any_string();
        }
        let bounds = self.graph.bounds(self.ty, self.scope);
        !bounds.is_empty() && bounds.iter().all(|bound| matches!(bound.name(), "Display" | "Debug" | "Write" | "Sized"))
    }

    /// Edits the type to hold a value of shape `value`, as far as it can. Returns the shape that it then has.
    pub fn rewrite(self, value: &Shape, edits: &mut Edits) -> Shape {
        let (ty, name) = (self.ty, self.ty.name());
        let mut first = |inner: &Shape| ty.args.first().map_or(Shape::Plain, |arg| self.at(arg).rewrite(inner, edits));
        match (&ty.kind, value) {
            (_, Shape::Plain) => Shape::Plain,
            (TyKind::Unknown, _) if self.is_written("_") => value.clone(),
            (TyKind::Ref { is_mut: false, lifetime }, _) if ty.args[0].name() == "str" && value.is_string() => {
                if lifetime.as_deref() == Some("'static") {
                    return Shape::Plain;
                }
                edits.replace(
                    ty.file,
                    ty.span.clone(),
                    format!("pipegen::AStr<{}>", lifetime.as_deref().unwrap_or("'_")),
                );
                Shape::Str
            }
            (TyKind::Ref { is_mut: false, lifetime }, _)
                if value.is_bytes() && self.at(&ty.args[0]).is_written("[u8]") =>
            {
                edits.replace(
                    ty.file,
                    ty.span.clone(),
                    format!("pipegen::ASlice<{}>", lifetime.as_deref().unwrap_or("'_")),
                );
                Shape::Slice
            }
            (_, Shape::Bytes) if self.is_written("Vec<u8>") => {
                edits.replace(ty.file, ty.span.clone(), "pipegen::AVec");
                Shape::Bytes
            }
            (_, Shape::ByteRecord) if name == "ByteRecord" => self.rename("pipegen::csv::ByteRecord", value, edits),
            (TyKind::Ref { is_mut, .. }, Shape::Ref(_, inner)) => first(inner).borrowed(*is_mut),
            (_, Shape::String) if name == "String" => self.rename("pipegen::AString", value, edits),
            (_, Shape::Record) if name == "StringRecord" => self.rename("pipegen::csv::Record", value, edits),
            (_, Shape::Maybe(inner)) if name == "Option" || name.ends_with("Result") => first(inner).maybe(),
            (kind, Shape::Many(inner)) if name == "Vec" || *kind == TyKind::Slice => first(inner).many(),
            (_, Shape::Map(value)) if MAPS.contains(&name) => {
                ty.args.get(1).map_or(Shape::Plain, |arg| self.at(arg).rewrite(value, edits)).map()
            }
            (TyKind::Tuple, Shape::Tuple(parts)) if parts.len() == ty.args.len() => {
                Shape::tuple(self.each(&ty.args, parts, edits))
            }
            (_, Shape::Iter(_)) if matches!(name, "Peekable" | "Skip" | "Fuse") => first(value),
            (_, Shape::Iter(item)) if name == "Enumerate" => match &**item {
                Shape::Tuple(parts) => {
                    Shape::tuple(vec![Shape::Plain, first(&parts[1].clone().iter()).element()]).iter()
                }
                _ => Shape::Plain,
            },
            (_, Shape::Iter(item)) if matches!(name, "Lines" | "Split" | "SplitWhitespace") => match (name, &**item) {
                ("Lines", _) if matches!(&ty.kind, TyKind::Path(path, _) if path[0] == "tokio") => {
                    self.rename("pipegen::tokio::Lines", value, edits)
                }
                ("Lines", Shape::Maybe(_)) => self.rename("pipegen::Lines", value, edits),
                ("Lines", Shape::Str) => self.rename("pipegen::SplitLines", value, edits),
                (_, Shape::Str) => self.rename(&format!("pipegen::{name}"), value, edits),
                _ => Shape::Plain,
            },
            (_, Shape::Callback(params)) => {
                let bound =
                    self.bound(|name| name.starts_with("Fn")).filter(|bound| bound.args.len() == params.len() + 1);
                bound.map_or(Shape::Plain, |bound| Shape::callback(self.each(&bound.args, params, edits)))
            }
            _ => {
                let item = self.bound(|name| name.ends_with("Iterator")).and_then(|bound| bound.args.first());
                let item = item.map_or(Shape::Plain, |item| self.at(item).rewrite(&value.element(), edits));
                if item == value.element() && item.is_typed() { value.clone() } else { item.iter() }
            }
        }
    }

    fn each(self, types: &'g [Ty], values: &[Shape], edits: &mut Edits) -> Vec<Shape> {
        types.iter().zip(values).map(|(ty, value)| self.at(ty).rewrite(value, edits)).collect()
    }

    fn rename(self, to: &str, shape: &Shape, edits: &mut Edits) -> Shape {
        let TyKind::Path(_, span) = &self.ty.kind else { return Shape::Plain };
        edits.replace(self.ty.file, span.clone(), to);
        shape.clone()
    }
}
