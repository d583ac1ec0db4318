//! Where the workspace names the types of other crates.

use super::*;

impl Graph {
    /// The path of another crate's type that an expression has, or of the function that its chain of calls starts from.
    pub fn foreign_origin(&self, node: NodeId) -> Option<Vec<String>> {
        let node = self.peel(node);
        let by_syntax = match self.kind(node) {
            Kind::Call { .. } if !self.callees(node).is_empty() => None,
            Kind::Path(path, _) => Some(path.clone()),
            Kind::Call { callee: inner, .. } | Kind::Try(inner) => self.foreign_origin(*inner),
            Kind::Method(method) if self.callees(node).is_empty() || method.name.starts_with("with_") => {
                self.foreign_origin(method.receiver)
            }
            Kind::Var(var) => {
                let source = self.source_of(*var).filter(|source| self[*source].span.end <= self[node].span.start);
                source.and_then(|source| self.foreign_origin(source))
            }
            _ => None,
        };
        by_syntax.or_else(|| {
            let typed = self.core(self.type_of(node)?);
            let TyKind::Path(path, _) = &typed.ty.kind else { return None };
            self.definition(&typed.ty, typed.scope).is_none().then(|| path.clone())
        })
    }

    /// Whether an expression is surely a reference already.
    pub fn is_reference(&self, node: NodeId) -> bool {
        let is_borrow = |node: NodeId| matches!(self.kind(node), Kind::Ref { .. });
        let is_bound_to_one = matches!(self.kind(node), Kind::Var(var) if self.source_of(*var).is_some_and(is_borrow));
        let is_parameter = |var: VarId| match self[var].origin {
            Origin::Param(at) => matches!(self[self[var].function].params[at].1.kind, TyKind::Ref { .. }),
            Origin::Node(_) => false,
        };
        is_borrow(node) || is_bound_to_one || matches!(self.kind(node), Kind::Var(var) if is_parameter(*var))
    }

    pub fn editable_nodes(&self) -> impl Iterator<Item = NodeId> {
        (0..self.nodes.len()).map(NodeId).filter(|node| self.is_editable(self[*node].function))
    }

    /// Every type that is written in code that may be rewritten, with whether other crates can see it.
    pub fn written_types(&self) -> Vec<(&Ty, bool)> {
        let mut types = Vec::new();
        for id in self.functions().filter(|id| self.is_editable(*id)) {
            let signature = self[id].params.iter().map(|(_, ty)| ty).chain(&self[id].output);
            types.extend(signature.map(|ty| (ty, self.is_public(id))));
        }
        for (id, definition) in self.types.iter().enumerate().filter(|(_, definition)| !self[definition.file].is_test) {
            let is_public = self.is_public_type(TypeId(id));
            types.extend(definition.aliased.iter().map(|ty| (ty, is_public)));
            types.extend(definition.fields.iter().map(|field| (&self[*field].ty, is_public && self[*field].is_pub)));
        }
        for node in self.editable_nodes() {
            let written: Vec<&Ty> = match self.kind(node) {
                Kind::Let { ty, .. } => ty.iter().collect(),
                Kind::Closure { params, output, .. } => params.iter().flat_map(|(_, ty)| ty).chain(output).collect(),
                Kind::Path(_, arguments) | Kind::Method(Method { turbofish: arguments, .. }) => {
                    arguments.iter().collect()
                }
                _ => Vec::new(),
            };
            types.extend(written.into_iter().map(|ty| (ty, false)));
        }
        types
    }
}
