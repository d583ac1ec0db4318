//! Which function a call reaches, and which field an access does.

use super::types::Typed;
use super::*;
use std::cell::RefCell;
use std::hash::Hash;

/// On a receiver of unknown type these are far more often the standard library's than the workspace's.
const STANDARD_METHODS: [&str; 52] = [
    "push",
    "pop",
    "insert",
    "remove",
    "get",
    "get_mut",
    "len",
    "is_empty",
    "iter",
    "iter_mut",
    "into_iter",
    "next",
    "map",
    "clone",
    "write",
    "write_all",
    "write_fmt",
    "flush",
    "read",
    "read_line",
    "lines",
    "parse",
    "split",
    "trim",
    "join",
    "contains",
    "extend",
    "clear",
    "take",
    "lock",
    "to_string",
    "as_str",
    "as_ref",
    "fmt",
    "into",
    "unwrap",
    "filter",
    "find",
    "first",
    "last",
    "collect",
    "eq",
    "cmp",
    "open",
    "append",
    "count",
    "values",
    "keys",
    "as_bytes",
    "push_str",
    "drop",
    "seek",
];

/// Those among them that take no argument in the standard library.
const WITHOUT_ARGUMENTS: [&str; 8] = ["parse", "trim", "lines", "next", "flush", "to_string", "as_str", "values"];

/// The rules ask the same questions in every round, and in a large crate a name like `new` has a thousand candidates.
#[derive(Default)]
pub(super) struct Answers {
    callees: RefCell<HashMap<NodeId, Vec<FnId>>>,
    declarations: RefCell<HashMap<FnId, FnId>>,
    owners: RefCell<HashMap<FnId, Option<TypeId>>>,
    field_mentions: RefCell<HashMap<FieldId, Vec<NodeId>>>,
}

fn remember<K: Hash + Eq, V: Clone>(known: &RefCell<HashMap<K, V>>, key: K, find: impl FnOnce() -> V) -> V {
    let found = known.borrow().get(&key).cloned();
    found.unwrap_or_else(|| {
        let value = find();
        known.borrow_mut().insert(key, value.clone());
        value
    })
}

impl Graph {
    /// The functions that a call, a method call, or a path used as a value may reach.
    pub fn callees(&self, node: NodeId) -> Vec<FnId> {
        remember(&self.answers.callees, node, || self.find_callees(node))
    }

    fn find_callees(&self, node: NodeId) -> Vec<FnId> {
        match self.kind(node) {
            Kind::Call { callee, .. } => self.functions_at(*callee),
            Kind::Path(..) => self.functions_at(node),
            Kind::Method(method) if !self.functions_named(&method.name).is_empty() => {
                self.methods_on(self.type_of(method.receiver).as_ref(), method)
            }
            Kind::Macro(call) => {
                self.functions_named(&call.name).iter().copied().filter(|id| self[*id].is_macro).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Whether a macro call gives what is inside its first argument's `Ok` or `Some`, as `try!` does.
    pub fn is_try_macro(&self, node: NodeId) -> bool {
        let Kind::Macro(call) = self.kind(node) else { return false };
        let unwraps = |node: NodeId| match self.kind(node) {
            Kind::Try(_) => true,
            Kind::Match { arms, .. } => arms
                .iter()
                .any(|arm| matches!((&arm.pattern.kind, self.kind(arm.body)), (PatKind::Fields(..), Kind::Var(_)))),
            _ => false,
        };
        let tail = |node: &NodeId| if let Kind::Block { tail, .. } = self.kind(*node) { *tail } else { None };
        let mut values =
            self.callees(node).into_iter().filter_map(|rule| std::iter::successors(self[rule].body, tail).last());
        !call.args.is_empty() && (call.name == "try" || values.any(unwraps))
    }

    /// A call's arguments, in the order of the callee's parameters.
    pub fn arguments(&self, call: NodeId) -> Vec<NodeId> {
        match self.kind(call) {
            Kind::Call { args, .. } => args.clone(),
            Kind::Method(_) => self.kind(call).children(),
            _ => Vec::new(),
        }
    }

    /// The calls that may reach a function, and the paths that name it as a value.
    pub fn callers(&self, function: FnId) -> Vec<NodeId> {
        let as_call = |node: NodeId| match self[node].parent.map(|parent| (parent, self.kind(parent))) {
            Some((call, Kind::Call { callee, .. })) if *callee == node => call,
            _ => node,
        };
        let reaches = |node: &NodeId| self.callees(*node).contains(&function);
        self.mentions(&self[function].name).iter().copied().filter(reaches).map(as_call).collect()
    }

    /// The trait's own declaration of a method, if the workspace has it, and otherwise the function itself.
    pub fn declaration(&self, function: FnId) -> FnId {
        self.trait_of(function)
            .map_or(function, |_| remember(&self.answers.declarations, function, || self.find_declaration(function)))
    }

    fn find_declaration(&self, function: FnId) -> FnId {
        let declares = |other: &&FnId| self[**other].owner.as_ref().is_some_and(|owner| owner.ty.is_none());
        let same_trait = |other: &&FnId| self.trait_of(**other) == self.trait_of(function);
        let found = self.functions_named(&self[function].name).iter().filter(declares).find(same_trait);
        found.copied().unwrap_or(function)
    }

    /// A declaration and all its implementations.
    pub fn family(&self, declaration: FnId) -> Vec<FnId> {
        let namesakes = self.functions_named(&self[declaration].name).iter().copied();
        namesakes.filter(|other| self.declaration(*other) == declaration).collect()
    }

    pub fn trait_of(&self, function: FnId) -> Option<&str> {
        Some(self[function].owner.as_ref()?.of_trait.as_ref()?.name())
    }

    pub fn owner_of(&self, function: FnId) -> Option<TypeId> {
        remember(&self.answers.owners, function, || {
            self.definition(self[function].owner.as_ref()?.ty.as_ref()?, function)
        })
    }

    pub(super) fn functions_at(&self, node: NodeId) -> Vec<FnId> {
        let Some((name, prefix)) = self.path(node).and_then(<[String]>::split_last) else { return Vec::new() };
        let (scope, file) = (self[node].function, self.file_of(node));
        let visible = |id: &FnId| {
            !self[*id].is_macro && (self.is_test(node) || !(self[*id].is_test || self.files[self[*id].file].is_test))
        };
        let named = self.functions_named(name).iter().copied().filter(visible);
        let qualifier = prefix.last().map_or("", String::as_str);
        if prefix.first().is_some_and(|first| matches!(first.as_str(), "std" | "core" | "pipegen")) {
            return Vec::new();
        }
        if qualifier.starts_with(char::is_uppercase) {
            let typed = self.core(Typed {
                ty: Ty { kind: TyKind::Path(prefix.to_vec(), 0..0), args: Vec::new(), file, span: 0..0 },
                scope,
            });
            let of_trait: Vec<_> = named.clone().filter(|id| self.trait_of(*id) == Some(qualifier)).collect();
            return if of_trait.is_empty() { self.members_of(&typed, named.collect()) } else { of_trait };
        }
        let nearness = |id: &FnId| {
            let (function, home) = (&self[*id], &self.files[self[*id].file]);
            let is_beside = prefix.is_empty() && function.file == file.0;
            (
                function.module == qualifier && !prefix.is_empty(),
                is_beside && function.module == self[scope].module,
                is_beside,
                home.packages == self[file].packages,
            )
        };
        let free: Vec<_> = named.filter(|id| self[*id].owner.is_none()).collect();
        let best = free.iter().map(nearness).max();
        // `serde_json::from_str` is not the workspace's `from_str`.
        let is_foreign = |id: &FnId| {
            prefix.len() == 1
                && !nearness(id).0
                && !self[*id].is_pub
                && !matches!(qualifier, "crate" | "super" | "self")
        };
        free.iter().copied().filter(|id| Some(nearness(id)) == best && !is_foreign(id)).collect()
    }

    pub(super) fn methods_on(&self, receiver: Option<&Typed>, method: &Method) -> Vec<FnId> {
        let in_test = self.is_test(method.receiver);
        let fits = |id: &FnId| {
            let function = &self[*id];
            function.receiver.is_some()
                && function.params.len() == method.args.len() + 1
                && (in_test || !(function.is_test || self.files[function.file].is_test))
        };
        let named: Vec<_> = self.functions_named(&method.name).iter().copied().filter(fits).collect();
        match receiver {
            Some(receiver) if receiver.ty.kind != TyKind::Unknown => self.members_of(receiver, named),
            _ if !method.args.is_empty() && WITHOUT_ARGUMENTS.contains(&method.name.as_str()) => named,
            _ if STANDARD_METHODS.contains(&method.name.as_str()) => Vec::new(),
            _ => named,
        }
    }

    fn members_of(&self, typed: &Typed, mut named: Vec<FnId>) -> Vec<FnId> {
        let in_own_trait = |id: &FnId| {
            self.declaration(*id) != *id || self[*id].owner.as_ref().is_some_and(|owner| owner.ty.is_none())
        };
        if self.is_generic(typed) {
            named.retain(in_own_trait);
            return named;
        }
        let definition = self.definition(&typed.ty, typed.scope);
        let is_own = |id: &FnId| match definition {
            Some(_) => self.owner_of(*id) == definition,
            None => self[*id]
                .owner
                .as_ref()
                .and_then(|owner| owner.ty.as_ref())
                .is_some_and(|ty| ty.name() == typed.ty.name()),
        };
        if named.iter().any(is_own) {
            named.retain(is_own);
        } else {
            // What is left is a method that a trait provides, or one of an impl for all types.
            let applies = |id: &FnId| match self[*id].owner.as_ref().and_then(|owner| owner.ty.clone()) {
                Some(ty) => self.is_generic(&self.core(Typed { ty, scope: *id })),
                None => self.impls.iter().any(|(of_trait, ty)| {
                    Some(of_trait.name()) == self.trait_of(*id)
                        && (ty.name() == typed.ty.name() || ty.name().len() == 1)
                }),
            };
            named.retain(|id| in_own_trait(id) && applies(id) && !STANDARD_METHODS.contains(&self[*id].name.as_str()));
        }
        named
    }

    /// The struct or enum that a path builds, and the variant.
    fn constructed_in(&self, path: &[String], scope: FnId) -> Option<(TypeId, Option<String>)> {
        let (file, last) = (FileId(self[scope].file), path.last()?);
        let of_enum = self.definition_of(&path[..path.len() - 1], file, scope);
        let has_variant =
            |id: &TypeId| self[*id].fields.iter().any(|field| self[*field].variant.as_ref() == Some(last));
        match of_enum.filter(has_variant) {
            Some(id) => Some((id, Some(last.clone()))),
            None if of_enum.is_some() => None,
            None => Some((self.definition_of(path, file, scope)?, None)),
        }
    }

    pub fn constructed(&self, path: &[String], at: NodeId) -> Option<TypeId> {
        Some(self.constructed_in(path, self[at].function)?.0)
    }

    pub(super) fn is_variant(&self, path: &[String], at: NodeId) -> bool {
        self.constructed_in(path, self[at].function).is_some_and(|(_, variant)| variant.is_some())
    }

    /// A field of what a literal, a constructor call or a pattern names.
    pub fn field_in(&self, path: &[String], name: &str, scope: FnId) -> Option<FieldId> {
        let (id, variant) = self.constructed_in(path, scope)?;
        self.field_named(id, variant.as_deref(), name)
    }

    pub(super) fn field_named(&self, id: TypeId, variant: Option<&str>, name: &str) -> Option<FieldId> {
        self[id]
            .fields
            .iter()
            .copied()
            .find(|field| self[*field].name == name && self[*field].variant.as_deref() == variant)
    }

    /// The field that `base.name` reads. With no type to go by, a name that only one struct has decides.
    pub fn field_at(&self, node: NodeId) -> Option<FieldId> {
        let Kind::Field { base, name } = self.kind(node) else { return None };
        if let Some(typed) = self.type_of(*base).filter(|typed| !self.is_generic(typed)) {
            return self.field_named(self.definition(&typed.ty, typed.scope)?, None, name);
        }
        let is_it =
            |field: &Field| field.name == *name && field.variant.is_none() && !name.starts_with(char::is_numeric);
        let mut namesakes = self.fields.iter().enumerate().filter(|(_, field)| is_it(field));
        match (namesakes.next(), namesakes.next()) {
            (Some((only, _)), None) => Some(FieldId(only)),
            _ => None,
        }
    }

    /// Each `base.field` of a field, and each struct literal or constructor call that sets it.
    pub fn field_mentions(&self, field: FieldId) -> Vec<NodeId> {
        remember(&self.answers.field_mentions, field, || self.find_field_mentions(field))
    }

    fn find_field_mentions(&self, field: FieldId) -> Vec<NodeId> {
        let Field { name, variant, owner, .. } = &self[field];
        let is_it = |node: &NodeId| match self.kind(*node) {
            Kind::Struct { path, .. } => self.field_in(path, name, self[*node].function) == Some(field),
            _ => self.field_at(*node) == Some(field),
        };
        let constructors =
            [variant.as_ref().unwrap_or(&self[*owner].name), "Self"].into_iter().flat_map(|name| self.mentions(name));
        let builds = |node: &&NodeId| {
            self.path(**node).is_some_and(|path| self.field_in(path, name, self[**node].function) == Some(field))
        };
        let mut found: Vec<_> = self.mentions(name).iter().copied().filter(is_it).collect();
        if name.starts_with(char::is_numeric) {
            found.extend(constructors.filter(builds).filter_map(|node| self[*node].parent));
        }
        found
    }

    /// The variables that patterns bind within a field.
    pub fn field_bindings(&self, field: FieldId) -> Vec<VarId> {
        fn search(graph: &Graph, pattern: &Pat, scope: FnId, field: FieldId, found: &mut Vec<VarId>) {
            if let PatKind::Fields(path, fields) = &pattern.kind {
                let own = fields
                    .iter()
                    .filter(|(name, _)| *name == graph[field].name && graph.field_in(path, name, scope) == Some(field));
                found.extend(own.flat_map(|(_, part)| part.vars()));
            }
            pattern.children().into_iter().for_each(|part| search(graph, part, scope, field, found));
        }
        let mut found = Vec::new();
        for node in &self.nodes {
            match &node.kind {
                Kind::Let { pattern, .. } | Kind::For { pattern, .. } => {
                    search(self, pattern, node.function, field, &mut found)
                }
                Kind::Match { arms, .. } => {
                    arms.iter().for_each(|arm| search(self, &arm.pattern, node.function, field, &mut found))
                }
                Kind::Closure { params, .. } => {
                    params.iter().for_each(|(pattern, _)| search(self, pattern, node.function, field, &mut found))
                }
                _ => {}
            }
        }
        found
    }

    /// The expression that a variable's pattern takes apart: a `let`'s value, a loop's items, what is matched, or the
    /// receiver of the method that a closure is passed to.
    pub fn source_of(&self, var: VarId) -> Option<NodeId> {
        let Origin::Node(node) = self[var].origin else { return None };
        match self.kind(node) {
            Kind::Let { value, .. } => *value,
            Kind::For { items: value, .. } | Kind::Match { value, .. } => Some(*value),
            _ => Some(self.method(self[node].parent?)?.receiver).filter(|receiver| *receiver != node),
        }
    }

    /// The closure that an expression is, or that the variable in it was bound to.
    pub fn closure_at(&self, node: NodeId) -> Option<NodeId> {
        match self.kind(self.peel(node)) {
            Kind::Closure { .. } => Some(self.peel(node)),
            Kind::Var(var) => match self[*var].origin {
                Origin::Node(binding) if matches!(self.kind(binding), Kind::Let { .. }) => {
                    self.source_of(*var).filter(|value| matches!(self.kind(*value), Kind::Closure { .. }))
                }
                _ => None,
            },
            _ => None,
        }
    }
}
