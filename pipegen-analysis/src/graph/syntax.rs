//! The program as the graph holds it: expressions with parents and byte ranges, and the items around them.

use std::ops::Range;
use std::path::PathBuf;

macro_rules! ids {
    ($($name:ident),*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub usize);
    )*};
}

ids!(FileId, NodeId, VarId, FnId, FieldId, TypeId);

pub type Span = Range<usize>;

pub struct SourceFile {
    /// Relative to the workspace.
    pub path: PathBuf,
    pub text: String,
    /// The packages that compile it, and the root files of their crates that do.
    pub packages: Vec<usize>,
    pub roots: Vec<FileId>,
    /// Whether every crate that compiles it is a test, a benchmark or an example.
    pub is_test: bool,
    /// Whether a crate that compiles it cannot link the runtime: `no_std`, or a procedural macro.
    pub is_off_limits: bool,
}

#[derive(Debug)]
pub struct Node {
    pub kind: Kind,
    pub span: Span,
    pub parent: Option<NodeId>,
    pub function: FnId,
}

#[derive(Debug)]
pub enum Kind {
    Var(VarId),
    /// With imports resolved, and the type arguments of all its segments.
    Path(Vec<String>, Vec<Ty>),
    Str(String),
    /// Any other literal.
    Lit,
    Call {
        callee: NodeId,
        args: Vec<NodeId>,
    },
    Method(Method),
    Macro(Macro),
    Field {
        base: NodeId,
        name: String,
    },
    Index {
        base: NodeId,
        index: NodeId,
    },
    Ref {
        is_mut: bool,
        inner: NodeId,
    },
    Deref(NodeId),
    Try(NodeId),
    /// Parentheses, `.await`, and a cast.
    Through(NodeId),
    Binary {
        op: Op,
        left: NodeId,
        right: NodeId,
    },
    Assign {
        place: NodeId,
        value: NodeId,
    },
    Block {
        statements: Vec<NodeId>,
        tail: Option<NodeId>,
    },
    If {
        condition: NodeId,
        then: NodeId,
        otherwise: Option<NodeId>,
    },
    Match {
        value: NodeId,
        arms: Vec<Arm>,
    },
    /// A statement or a condition.
    Let {
        pattern: Pat,
        ty: Option<Ty>,
        value: Option<NodeId>,
        otherwise: Option<NodeId>,
    },
    For {
        pattern: Pat,
        items: NodeId,
        body: NodeId,
    },
    Closure {
        params: Vec<(Pat, Option<Ty>)>,
        output: Option<Ty>,
        body: NodeId,
    },
    Return(Option<NodeId>),
    /// `break` and `continue`.
    Jump(Option<NodeId>),
    Struct {
        path: Vec<String>,
        fields: Vec<FieldValue>,
        rest: Option<NodeId>,
    },
    Tuple(Vec<NodeId>),
    Array(Vec<NodeId>),
    Range(Vec<NodeId>),
    /// Loops, negation and the rest, whose operands no rule follows.
    Other(Vec<NodeId>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Op {
    Add,
    AddAssign,
    Equality,
    Ordering,
    Other,
}

#[derive(Debug)]
pub struct Method {
    pub receiver: NodeId,
    pub name: String,
    pub name_span: Span,
    pub turbofish: Vec<Ty>,
    pub args: Vec<NodeId>,
}

#[derive(Debug)]
pub struct Macro {
    pub name: String,
    pub path_span: Span,
    pub args: Vec<NodeId>,
    /// Variables that a format string names, or that a body we could not parse mentions.
    pub mentions: Vec<NodeId>,
    pub is_opaque: bool,
}

#[derive(Debug)]
pub struct Arm {
    pub pattern: Pat,
    pub guard: Option<NodeId>,
    pub body: NodeId,
}

#[derive(Debug)]
pub struct FieldValue {
    pub name: String,
    pub value: NodeId,
    pub is_shorthand: bool,
}

#[derive(Debug, Clone)]
pub struct Pat {
    pub kind: PatKind,
    pub span: Span,
}

#[derive(Debug, Clone)]
pub enum PatKind {
    Bind {
        var: VarId,
        by_ref: bool,
        inner: Option<Box<Pat>>,
    },
    Wild,
    Rest,
    Tuple(Vec<Pat>),
    Slice(Vec<Pat>),
    /// A struct or a variant. Fields of the tuple kind are named by their position.
    Fields(Vec<String>, Vec<(String, Pat)>),
    Ref(Box<Pat>),
    Or(Vec<Pat>),
    Str,
    /// Other literals, ranges and constants.
    Other,
}

impl Pat {
    pub fn children(&self) -> Vec<&Pat> {
        match &self.kind {
            PatKind::Bind { inner, .. } => inner.iter().map(|inner| &**inner).collect(),
            PatKind::Tuple(parts) | PatKind::Slice(parts) | PatKind::Or(parts) => parts.iter().collect(),
            PatKind::Fields(_, fields) => fields.iter().map(|(_, part)| part).collect(),
            PatKind::Ref(inner) => vec![inner],
            _ => Vec::new(),
        }
    }

    pub fn var(&self) -> Option<VarId> {
        if let PatKind::Bind { var, by_ref: false, inner: None } = self.kind { Some(var) } else { None }
    }

    pub fn vars(&self) -> Vec<VarId> {
        let own = if let PatKind::Bind { var, .. } = self.kind { Some(var) } else { None };
        own.into_iter().chain(self.children().into_iter().flat_map(Pat::vars)).collect()
    }
}

/// A type as it is written.
#[derive(Debug, Clone)]
pub struct Ty {
    pub kind: TyKind,
    /// Type arguments, with `Item = T` as `T`; a reference's or a slice's element; a tuple's parts; the bounds of
    /// `impl` and `dyn`; a `Fn` bound's inputs and then its output.
    pub args: Vec<Ty>,
    pub file: FileId,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub enum TyKind {
    /// With imports resolved. The span is that of the path without its arguments.
    Path(Vec<String>, Span),
    Ref {
        is_mut: bool,
        lifetime: Option<String>,
    },
    /// An array too.
    Slice,
    Tuple,
    Bounds,
    Unknown,
}

impl Ty {
    /// The last segment of a path, and otherwise nothing.
    pub fn name(&self) -> &str {
        if let TyKind::Path(path, _) = &self.kind { path.last().map_or("", String::as_str) } else { "" }
    }

    /// This type and all that are written inside it.
    pub fn walk(&self) -> Vec<&Ty> {
        std::iter::once(self).chain(self.args.iter().flat_map(Ty::walk)).collect()
    }
}

#[derive(Debug)]
pub struct Var {
    pub name: String,
    pub function: FnId,
    pub origin: Origin,
    pub uses: Vec<NodeId>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Origin {
    Param(usize),
    /// The `Let`, `For`, `Match` or `Closure` whose pattern binds it.
    Node(NodeId),
}

#[derive(Debug, Default)]
pub struct Function {
    pub name: String,
    pub file: usize,
    pub module: String,
    /// `self` comes first, if there is one.
    pub params: Vec<(Pat, Ty)>,
    pub receiver: Option<Receiver>,
    pub output: Option<Ty>,
    pub body: Option<NodeId>,
    /// Each type parameter, of the function or its impl, with its bounds.
    pub generics: Vec<(String, Vec<Ty>)>,
    pub owner: Option<Owner>,
    /// From the visibility to the end of the `where` clause.
    pub signature: Span,
    pub name_span: Span,
    /// Its `cfg` attributes.
    pub conditions: Vec<Span>,
    pub is_test: bool,
    /// Declared `pub` in a library, or a method of a trait there. It says nothing of the modules around it.
    pub is_pub: bool,
    pub in_public_module: bool,
    pub is_async: bool,
    /// `const`, `unsafe` or `extern`.
    pub is_special: bool,
    /// An attribute says whether or where its code is inlined.
    pub is_placed: bool,
    /// One rule of a `macro_rules!`, which has a body and nothing else.
    pub is_macro: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Receiver {
    Borrowed,
    Owned,
}

/// The impl or the trait that a function stands in.
#[derive(Debug, Clone)]
pub struct Owner {
    /// `None` in a trait's declaration.
    pub ty: Option<Ty>,
    pub of_trait: Option<Ty>,
    /// From `impl` up to the brace, and where the last item starts.
    pub header: Span,
    pub last_item: usize,
}

/// A struct, an enum, or an alias.
#[derive(Debug)]
pub struct TypeDef {
    pub name: String,
    pub file: FileId,
    pub fields: Vec<FieldId>,
    pub variants: Vec<String>,
    pub aliased: Option<Ty>,
    pub generics: Vec<String>,
    pub derives: Vec<String>,
    pub is_pub: bool,
    pub in_public_module: bool,
}

#[derive(Debug)]
pub struct Field {
    pub owner: TypeId,
    pub variant: Option<String>,
    pub name: String,
    pub ty: Ty,
    pub is_pub: bool,
    /// Marked `#[from]`.
    pub converts: bool,
}

impl Kind {
    pub fn children(&self) -> Vec<NodeId> {
        let with = |first: &[NodeId], rest: &[NodeId]| [first, rest].concat();
        match self {
            Self::Var(_) | Self::Path(..) | Self::Str(_) | Self::Lit => Vec::new(),
            Self::Call { callee, args } => with(&[*callee], args),
            Self::Method(method) => with(&[method.receiver], &method.args),
            Self::Macro(call) => with(&call.args, &call.mentions),
            Self::Field { base: inner, .. } | Self::Ref { inner, .. } | Self::Closure { body: inner, .. } => {
                vec![*inner]
            }
            Self::Deref(inner) | Self::Try(inner) | Self::Through(inner) => vec![*inner],
            Self::Index { base: a, index: b } | Self::Binary { left: a, right: b, .. } => vec![*a, *b],
            Self::Assign { place: a, value: b } | Self::For { items: a, body: b, .. } => vec![*a, *b],
            Self::Block { statements, tail } => with(statements, tail.as_slice()),
            Self::If { condition, then, otherwise } => with(&[*condition, *then], otherwise.as_slice()),
            Self::Match { value, arms } => std::iter::once(*value)
                .chain(arms.iter().flat_map(|arm| arm.guard.into_iter().chain([arm.body])))
                .collect(),
            Self::Let { value, otherwise, .. } => with(value.as_slice(), otherwise.as_slice()),
            Self::Return(value) | Self::Jump(value) => value.iter().copied().collect(),
            Self::Struct { fields, rest, .. } => fields.iter().map(|field| field.value).chain(*rest).collect(),
            Self::Tuple(parts) | Self::Array(parts) | Self::Range(parts) | Self::Other(parts) => parts.clone(),
        }
    }
}

/// The name of the module that a file usually holds.
pub(super) fn module_name(path: &std::path::Path) -> String {
    let named = if path.ends_with("mod.rs") { path.parent().unwrap_or(path) } else { path };
    named.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}
