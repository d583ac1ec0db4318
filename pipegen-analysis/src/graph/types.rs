//! A light inference of types, from annotations, signatures and fields. It often knows nothing, and says so.

use super::*;

/// A type, and the function whose `Self` and type parameters it may name.
#[derive(Clone)]
pub struct Typed {
    pub ty: Ty,
    pub scope: FnId,
}

const POINTERS: [&str; 9] = ["Box", "Rc", "Arc", "Cow", "Mutex", "RwLock", "RefCell", "MutexGuard", "Pin"];
/// Methods whose result has the type of their receiver, or holds the same elements.
const KEEP_ELEMENTS: [&str; 33] = [
    "iter",
    "iter_mut",
    "into_iter",
    "clone",
    "cloned",
    "copied",
    "as_ref",
    "as_mut",
    "as_slice",
    "as_deref",
    "borrow",
    "borrow_mut",
    "skip",
    "take",
    "rev",
    "filter",
    "peekable",
    "by_ref",
    "drain",
    "to_vec",
    "to_owned",
    "map_err",
    "ok",
    "ok_or",
    "ok_or_else",
    "context",
    "with_context",
    "next",
    "first",
    "last",
    "pop",
    "find",
    "step_by",
];
const UNWRAP: [&str; 5] = ["unwrap", "expect", "unwrap_or", "unwrap_or_else", "unwrap_or_default"];

impl Typed {
    fn with(&self, ty: Ty) -> Self {
        Self { ty, scope: self.scope }
    }

    fn made(&self, kind: TyKind, args: Vec<Ty>) -> Self {
        self.with(Ty { kind, args, file: self.ty.file, span: 0..0 })
    }

    fn many(self) -> Self {
        self.made(TyKind::Slice, vec![self.ty.clone()])
    }
}

impl Graph {
    /// The workspace's struct, enum or alias that a type names. Among namesakes, the nearest wins.
    pub fn definition(&self, ty: &Ty, scope: FnId) -> Option<TypeId> {
        let TyKind::Path(path, _) = &ty.kind else { return None };
        self.definition_of(path, ty.file, scope)
    }

    pub fn definition_of(&self, path: &[String], file: FileId, scope: FnId) -> Option<TypeId> {
        let name = path.last()?;
        if name == "Self" {
            return self.definition(self[scope].owner.as_ref()?.ty.as_ref().filter(|ty| ty.name() != "Self")?, scope);
        }
        let is_parameter = path.len() == 1 && self[scope].generics.iter().any(|(parameter, _)| parameter == name);
        if is_parameter || matches!(path[0].as_str(), "std" | "core" | "io" | "fmt") {
            return None;
        }
        let module = path.len().checked_sub(2).map(|at| &path[at]);
        let nearness = |id: &TypeId| {
            let home = &self[self[*id].file];
            let in_module = module.is_some_and(|module| *module == module_name(&home.path));
            (in_module, self[*id].file == file && module.is_none(), !home.is_test, home.packages == self[file].packages)
        };
        self.types_by_name.get(name)?.iter().copied().max_by_key(nearness)
    }

    /// A type parameter's or an `impl Trait`'s bounds.
    pub fn bounds<'a>(&'a self, ty: &'a Ty, scope: FnId) -> Vec<&'a Ty> {
        match &ty.kind {
            TyKind::Bounds => ty.args.iter().collect(),
            TyKind::Path(path, _) if path.len() == 1 => self[scope]
                .generics
                .iter()
                .filter(|(name, _)| *name == path[0])
                .flat_map(|(_, bounds)| bounds)
                .collect(),
            _ => Vec::new(),
        }
    }

    pub fn is_generic(&self, typed: &Typed) -> bool {
        let is_parameter = self[typed.scope].generics.iter().any(|(name, _)| name == typed.ty.name());
        is_parameter || matches!(typed.ty.kind, TyKind::Bounds | TyKind::Unknown) || typed.ty.name() == "Self"
    }

    /// What a method call on the type reaches: without references, pointers, aliases and `Self`.
    pub fn core(&self, mut typed: Typed) -> Typed {
        for _ in 0..8 {
            let own = self[typed.scope].owner.as_ref().and_then(|owner| owner.ty.clone());
            let as_ref = self
                .bounds(&typed.ty, typed.scope)
                .into_iter()
                .find(|bound| matches!(bound.name(), "AsRef" | "Borrow"));
            typed.ty = match (&typed.ty.kind, typed.ty.name()) {
                (TyKind::Ref { .. }, _) => typed.ty.args[0].clone(),
                (_, name) if POINTERS.contains(&name) && !typed.ty.args.is_empty() => typed.ty.args[0].clone(),
                (_, "Self") if own.is_some() => own.expect("just checked"),
                _ if as_ref.is_some_and(|bound| !bound.args.is_empty()) => {
                    as_ref.expect("just checked").args[0].clone()
                }
                _ => match self.definition(&typed.ty, typed.scope).map(|id| &self[id]) {
                    Some(TypeDef { aliased: Some(aliased), generics, .. }) if generics.is_empty() => aliased.clone(),
                    _ => break,
                },
            };
        }
        typed
    }

    /// What iterating over, indexing or unwrapping the type gives.
    pub fn element(&self, typed: Typed) -> Option<Typed> {
        let typed = self.core(typed);
        let bound = self.bounds(&typed.ty, typed.scope).into_iter().find(|bound| bound.name().ends_with("Iterator"));
        match (&typed.ty.args[..], bound) {
            (_, Some(bound)) => Some(typed.with(bound.args.first()?.clone())),
            ([key, value, ..], _) if typed.ty.name().ends_with("Map") => {
                Some(typed.made(TyKind::Tuple, vec![key.clone(), value.clone()]))
            }
            ([first, ..], _) if !matches!(typed.ty.kind, TyKind::Tuple | TyKind::Bounds) => {
                Some(typed.with(first.clone()))
            }
            _ => None,
        }
    }

    pub fn type_of(&self, node: NodeId) -> Option<Typed> {
        self.infer(node, 24).map(|typed| self.core(typed))
    }

    /// `fuel` bounds the search, which could otherwise go round in circles.
    pub(super) fn infer(&self, node: NodeId, fuel: usize) -> Option<Typed> {
        let (fuel, scope) = (fuel.checked_sub(1)?, self[node].function);
        let named = |path: &[String]| Typed { ty: self.named(path, node), scope };
        match self.kind(node) {
            Kind::Var(var) => self.var_type(*var, fuel),
            Kind::Str(_) => Some(named(&["str".into()])),
            Kind::Macro(call) if call.name == "format" => Some(named(&["String".into()])),
            Kind::Macro(call) if call.name == "vec" => Some(self.infer(*call.args.first()?, fuel)?.many()),
            Kind::Array(parts) => Some(self.infer(*parts.first()?, fuel)?.many()),
            Kind::Ref { inner, .. } | Kind::Deref(inner) | Kind::Through(inner) => self.infer(*inner, fuel),
            Kind::Try(inner) => self.element(self.infer(*inner, fuel)?),
            Kind::Block { tail, .. } => self.infer((*tail)?, fuel),
            Kind::If { then, .. } => self.infer(*then, fuel),
            Kind::Match { arms, .. } => arms.iter().take(2).find_map(|arm| self.infer(arm.body, fuel / 2)),
            Kind::Index { base, index } if matches!(self.kind(*index), Kind::Range(_)) => self.infer(*base, fuel),
            Kind::Index { base, .. } => self.value_in(self.infer(*base, fuel)?),
            Kind::Struct { path, .. } => self
                .constructed(path, node)
                .map(|_| named(&path[..path.len() - usize::from(self.is_variant(path, node))])),
            Kind::Field { base, name } => {
                let base = self.core(self.infer(*base, fuel)?);
                match base.ty.kind {
                    TyKind::Tuple => Some(base.with(base.ty.args.get(name.parse::<usize>().ok()?)?.clone())),
                    _ => Some(
                        self.field_type(self.field_named(self.definition(&base.ty, base.scope)?, None, name)?, &base),
                    ),
                }
            }
            Kind::Call { callee, .. } => {
                let path = self.path(*callee)?;
                match self.callees(node)[..] {
                    [function, ..] => self.output_of(function),
                    [] if self.constructed(path, node).is_some() && !self.is_variant(path, node) => Some(named(path)),
                    [] => {
                        let builds = matches!(path.last()?.as_str(), "new" | "default" | "with_capacity" | "from");
                        let owner = &path[..path.len() - 1];
                        let is_pointer = owner.last().is_none_or(|name| POINTERS.contains(&name.as_str()));
                        (!is_pointer && (builds || self.is_variant(path, node))).then(|| named(owner))
                    }
                }
            }
            Kind::Method(method) => self.method_type(node, method, fuel),
            _ => None,
        }
    }

    fn named(&self, path: &[String], at: NodeId) -> Ty {
        Ty { kind: TyKind::Path(path.to_vec(), 0..0), args: Vec::new(), file: self.file_of(at), span: 0..0 }
    }

    fn output_of(&self, function: FnId) -> Option<Typed> {
        Some(Typed { ty: self[function].output.clone()?, scope: function })
    }

    /// A map's value, or another container's element.
    fn value_in(&self, container: Typed) -> Option<Typed> {
        let container = self.core(container);
        match container.ty.args.get(1) {
            Some(value) if container.ty.name().ends_with("Map") => Some(container.with(value.clone())),
            _ => self.element(container),
        }
    }

    fn method_type(&self, node: NodeId, method: &Method, fuel: usize) -> Option<Typed> {
        let (name, scope) = (method.name.as_str(), self[node].function);
        let receiver = self.infer(method.receiver, fuel).map(|typed| self.core(typed));
        if let [function] = self.methods_on(receiver.as_ref(), method)[..] {
            return self.output_of(function);
        }
        match (name, method.turbofish.first()) {
            ("to_string" | "join", _) if receiver.as_ref().is_none_or(|typed| !typed.ty.name().starts_with("Path")) => {
                return Some(Typed { ty: self.named(&["String".into()], node), scope });
            }
            ("collect", Some(ty)) => return Some(Typed { ty: ty.clone(), scope }),
            ("parse", Some(ty)) => return Some(Typed { ty: ty.clone(), scope }.many()),
            _ => {}
        }
        let receiver = receiver?;
        let pair = |first: Ty, second: Ty| Some(receiver.made(TyKind::Tuple, vec![first, second]).many());
        let unknown = receiver.made(TyKind::Unknown, Vec::new()).ty;
        match name {
            "enumerate" => pair(unknown, self.element(receiver.clone())?.ty),
            "zip" => {
                let other = method.args.first().and_then(|other| self.element(self.infer(*other, fuel / 2)?));
                pair(self.element(receiver.clone())?.ty, other.map_or(unknown, |other| other.ty))
            }
            "values" | "values_mut" | "into_values" | "get" | "get_mut" => Some(self.value_in(receiver)?.many()),
            "lock" | "read" | "write" if method.args.is_empty() => Some(receiver.many()),
            "as_str" | "trim" => Some(receiver),
            _ if UNWRAP.contains(&name) => self.element(receiver),
            _ => KEEP_ELEMENTS.contains(&name).then_some(receiver),
        }
    }

    /// A field's type, with a parameter of its struct replaced by what `owner` says of it.
    fn field_type(&self, field: FieldId, owner: &Typed) -> Typed {
        let field = &self[field];
        let parameter = self[field.owner].generics.iter().position(|name| name == field.ty.name());
        match parameter {
            Some(at) => owner
                .ty
                .args
                .get(at)
                .map_or_else(|| owner.made(TyKind::Unknown, Vec::new()), |ty| owner.with(ty.clone())),
            None => owner.with(field.ty.clone()),
        }
    }

    fn var_type(&self, var: VarId, fuel: usize) -> Option<Typed> {
        let scope = self[var].function;
        let written = |ty: &Ty| Typed { ty: ty.clone(), scope };
        let (pattern, whole) = match self[var].origin {
            Origin::Param(index) => (&self[scope].params[index].0, Some(written(&self[scope].params[index].1))),
            Origin::Node(node) => match self.kind(node) {
                Kind::Let { pattern, ty, value, .. } => {
                    (pattern, ty.as_ref().map(written).or_else(|| self.infer((*value)?, fuel)))
                }
                Kind::For { pattern, items, .. } => {
                    (pattern, self.infer(*items, fuel).and_then(|items| self.element(items)))
                }
                Kind::Match { value, arms } => {
                    (&arms.iter().find(|arm| arm.pattern.vars().contains(&var))?.pattern, self.infer(*value, fuel))
                }
                Kind::Closure { params, .. } => {
                    let (pattern, ty) = params.iter().find(|(pattern, _)| pattern.vars().contains(&var))?;
                    let adaptor = self[node].parent.and_then(|parent| self.method(parent));
                    let adaptor = adaptor.filter(|method| {
                        params.len() == 1 && !method.name.contains("err") && !method.name.ends_with("else")
                    });
                    (pattern, ty.as_ref().map(written).or_else(|| self.element(self.infer(adaptor?.receiver, fuel)?)))
                }
                _ => return None,
            },
        };
        self.part_type(pattern, whole, var)
    }

    fn part_type(&self, pattern: &Pat, whole: Option<Typed>, var: VarId) -> Option<Typed> {
        let (at, part) = match pattern.kind {
            PatKind::Bind { var: bound, .. } if bound == var => return whole,
            _ => pattern.children().into_iter().enumerate().find(|(_, part)| part.vars().contains(&var))?,
        };
        let (scope, whole) = (self[var].function, whole.map(|whole| self.core(whole)));
        let inner = match &pattern.kind {
            PatKind::Tuple(_) => whole.and_then(|whole| Some(whole.with(whole.ty.args.get(at)?.clone()))),
            PatKind::Slice(_) => whole.and_then(|whole| self.element(whole)),
            PatKind::Fields(path, _) if matches!(path.last()?.as_str(), "Some" | "Ok") => {
                whole.and_then(|whole| self.element(whole))
            }
            PatKind::Fields(path, fields) => {
                let field = self.field_in(path, &fields[at].0, scope)?;
                let owner = whole.unwrap_or(Typed { ty: Ty { args: Vec::new(), ..self[field].ty.clone() }, scope });
                Some(self.field_type(field, &owner))
            }
            _ => whole,
        };
        self.part_type(part, inner, var)
    }

    /// The type that the code around an expression asks of it.
    pub fn expected_type(&self, node: NodeId) -> Option<Typed> {
        let scope = self[node].function;
        let Some(parent) = self[node].parent else { return self.output_of(scope) };
        let outer = || self.expected_type(parent);
        match self.kind(parent) {
            Kind::Let { ty: Some(ty), .. } => Some(Typed { ty: ty.clone(), scope }),
            Kind::Let { pattern, .. } => {
                let wrapped = usize::from(matches!(pattern.kind, PatKind::Fields(..)));
                let typed = self[*pattern.vars().first()?].uses.iter().find_map(|used| self.expected_type(*used))?;
                Some(if wrapped == 1 { typed.many() } else { typed })
            }
            Kind::Try(_) => Some(outer()?.many()),
            Kind::Return(_) if self.closure_around(parent).is_none() => self.output_of(scope),
            Kind::Through(_) | Kind::Ref { .. } | Kind::If { .. } => outer(),
            Kind::Block { tail, .. } if *tail == Some(node) => outer(),
            Kind::Match { value, .. } if *value != node => outer(),
            Kind::Match { arms, .. } => {
                let unwrapped = arms
                    .iter()
                    .find(|arm| matches!(&arm.pattern.kind, PatKind::Fields(path, _) if path[..] == ["Ok"]))?;
                Some(
                    self[*unwrapped.pattern.vars().first()?]
                        .uses
                        .iter()
                        .find_map(|used| self.expected_type(*used))?
                        .many(),
                )
            }
            Kind::Assign { place, value } if *value == node => self.type_of(*place),
            Kind::Closure { output: Some(ty), .. } => Some(Typed { ty: ty.clone(), scope }),
            Kind::Struct { path, fields, .. } => {
                let field = self.field_in(path, &fields.iter().find(|field| field.value == node)?.name, scope)?;
                Some(Typed { ty: self[field].ty.clone(), scope })
            }
            Kind::Call { callee, args } if *callee != node => {
                let (at, path) = (args.iter().position(|arg| *arg == node)?, self.path(*callee)?);
                match (self.field_in(path, &at.to_string(), scope), self.functions_at(*callee).first()) {
                    _ if matches!(path.last()?.as_str(), "Some" | "Ok") => self.element(outer()?),
                    (Some(field), _) => Some(Typed { ty: self[field].ty.clone(), scope }),
                    (_, function) => Some(Typed { ty: self[*function?].params.get(at)?.1.clone(), scope: *function? }),
                }
            }
            Kind::Method(method) if method.receiver == node => match method.name.as_str() {
                name if UNWRAP.contains(&name) => Some(outer()?.many()),
                name => KEEP_ELEMENTS.contains(&name).then(outer)?,
            },
            Kind::Method(method) => match self.callees(parent)[..] {
                [function] => {
                    let at = method.args.iter().position(|arg| *arg == node)?;
                    Some(Typed { ty: self[function].params.get(at + 1)?.1.clone(), scope: function })
                }
                _ if method.name.starts_with("push") => {
                    self.element(self.type_of(method.receiver).or_else(|| self.wanted_of(method.receiver))?)
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// The type of an unannotated container, by where it ends up.
    fn wanted_of(&self, container: NodeId) -> Option<Typed> {
        let Kind::Var(var) = self.kind(container) else { return None };
        let is_receiver = |used: NodeId| self[used].parent.and_then(|parent| self.method(parent)).is_some();
        self[*var].uses.iter().filter(|used| !is_receiver(**used)).find_map(|used| self.expected_type(*used))
    }

    /// The workspace's types that values of these types can hold, themselves included.
    pub fn types_within(&self, roots: &[Typed]) -> Vec<TypeId> {
        let mut found = Vec::new();
        let mut pending = roots.to_vec();
        while let Some(typed) = pending.pop() {
            for ty in typed.ty.walk() {
                if let Some(id) = self.definition(ty, typed.scope).filter(|id| !found.contains(id)) {
                    found.push(id);
                    let held = self[id].fields.iter().map(|field| &self[*field].ty).chain(&self[id].aliased);
                    pending.extend(held.filter(|ty| ty.name() != "Self").map(|ty| typed.with(ty.clone())));
                }
            }
        }
        found
    }

    /// The traits implemented for a type, each as it is written.
    pub fn traits_of(&self, id: TypeId) -> impl Iterator<Item = &Ty> {
        self.impls.iter().filter(move |(_, ty)| ty.name() == self[id].name).map(|(of_trait, _)| of_trait)
    }
}
