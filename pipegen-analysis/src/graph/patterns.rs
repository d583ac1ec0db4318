//! Lowering patterns and types.

use super::items::Lowering;
use super::*;
use syn::punctuated::Punctuated;

impl Lowering<'_> {
    pub fn bind(&mut self, name: String, origin: Origin) -> VarId {
        let id = VarId(self.graph.vars.len());
        self.graph.vars.push(Var { name: name.clone(), function: self.function, origin, uses: Vec::new() });
        self.scope.vars.push((name, id));
        id
    }

    pub fn pattern(&mut self, pattern: &syn::Pat, origin: Origin) -> Pat {
        self.part(pattern, origin, self.scope.vars.len())
    }

    /// The variables from `first` on belong to this pattern. Its alternatives share them.
    fn part(&mut self, pattern: &syn::Pat, origin: Origin, first: usize) -> Pat {
        let mut all = |parts: &mut dyn Iterator<Item = &syn::Pat>| {
            parts.map(|part| self.part(part, origin, first)).collect::<Vec<_>>()
        };
        let kind = match pattern {
            syn::Pat::Ident(name) if name.ident.to_string().starts_with(char::is_uppercase) => PatKind::Other,
            syn::Pat::Ident(name) => {
                let inner = all(&mut name.subpat.iter().map(|(_, inner)| &**inner)).pop().map(Box::new);
                let known = self.scope.vars[first..].iter().find(|(known, _)| name.ident == known).map(|(_, var)| *var);
                let var = known.unwrap_or_else(|| self.bind(name.ident.to_string(), origin));
                PatKind::Bind { var, by_ref: name.by_ref.is_some(), inner }
            }
            syn::Pat::Wild(_) => PatKind::Wild,
            syn::Pat::Rest(_) => PatKind::Rest,
            syn::Pat::Tuple(tuple) => PatKind::Tuple(all(&mut tuple.elems.iter())),
            syn::Pat::Slice(slice) => PatKind::Slice(all(&mut slice.elems.iter())),
            syn::Pat::Or(or) => PatKind::Or(all(&mut or.cases.iter())),
            syn::Pat::TupleStruct(variant) => {
                let fields = (0..).map(|index: usize| index.to_string()).zip(all(&mut variant.elems.iter())).collect();
                PatKind::Fields(self.scope.resolve(&variant.path), fields)
            }
            syn::Pat::Struct(record) => {
                let names = record.fields.iter().map(|field| member_name(&field.member));
                let fields = names.zip(all(&mut record.fields.iter().map(|field| &*field.pat))).collect();
                PatKind::Fields(self.scope.resolve(&record.path), fields)
            }
            syn::Pat::Reference(reference) => PatKind::Ref(Box::new(self.part(&reference.pat, origin, first))),
            syn::Pat::Paren(inner) => return self.part(&inner.pat, origin, first),
            syn::Pat::Type(typed) => return self.part(&typed.pat, origin, first),
            syn::Pat::Guard(guarded) => return self.part(&guarded.pat, origin, first),
            syn::Pat::Lit(syn::ExprLit { lit: syn::Lit::Str(_), .. }) => PatKind::Str,
            _ => PatKind::Other,
        };
        Pat { kind, span: self.span(pattern) }
    }

    pub fn typed_pattern(&mut self, pattern: &syn::Pat, origin: Origin) -> (Pat, Option<Ty>) {
        let ty = if let syn::Pat::Type(typed) = pattern { Some(self.ty(&typed.ty)) } else { None };
        (self.pattern(pattern, origin), ty)
    }

    pub fn ty(&self, ty: &syn::Type) -> Ty {
        let (kind, args) = match ty {
            syn::Type::Path(path) if path.qself.is_none() => return self.path_ty(&path.path),
            syn::Type::Paren(inner) => return self.ty(&inner.elem),
            syn::Type::Group(inner) => return self.ty(&inner.elem),
            syn::Type::Reference(reference) => {
                let lifetime = reference.lifetime.as_ref().map(ToString::to_string);
                (TyKind::Ref { is_mut: reference.mutability.is_some(), lifetime }, vec![self.ty(&reference.elem)])
            }
            syn::Type::Slice(slice) => (TyKind::Slice, vec![self.ty(&slice.elem)]),
            syn::Type::Array(array) => (TyKind::Slice, vec![self.ty(&array.elem)]),
            syn::Type::Tuple(tuple) => (TyKind::Tuple, tuple.elems.iter().map(|part| self.ty(part)).collect()),
            syn::Type::ImplTrait(bounded) => (TyKind::Bounds, self.bounds(&bounded.bounds)),
            syn::Type::TraitObject(bounded) => (TyKind::Bounds, self.bounds(&bounded.bounds)),
            _ => (TyKind::Unknown, Vec::new()),
        };
        Ty { kind, args, file: self.file, span: self.span(ty) }
    }

    pub fn bounds(&self, bounds: &Punctuated<syn::TypeParamBound, syn::Token![+]>) -> Vec<Ty> {
        let traits = bounds
            .iter()
            .filter_map(|bound| if let syn::TypeParamBound::Trait(bound) = bound { Some(bound) } else { None });
        traits.map(|bound| self.path_ty(&bound.path)).collect()
    }

    pub fn path_ty(&self, path: &syn::Path) -> Ty {
        let span = self.span(path);
        let name_end = path.segments.last().map_or(span.end, |last| self.span(&last.ident).end);
        Ty {
            kind: TyKind::Path(self.scope.resolve(path), span.start..name_end),
            args: self.path_args(path),
            file: self.file,
            span,
        }
    }

    pub fn path_args(&self, path: &syn::Path) -> Vec<Ty> {
        let of_segment = |segment: &syn::PathSegment| match &segment.arguments {
            syn::PathArguments::None => Vec::new(),
            syn::PathArguments::AngleBracketed(args) => self.type_args(args),
            syn::PathArguments::Parenthesized(args) => {
                let output = match &args.output {
                    syn::ReturnType::Type(_, ty) => self.ty(ty),
                    syn::ReturnType::Default => {
                        Ty { kind: TyKind::Tuple, args: Vec::new(), file: self.file, span: 0..0 }
                    }
                };
                args.inputs.iter().map(|input| self.ty(&input.ty)).chain([output]).collect()
            }
        };
        path.segments.iter().flat_map(of_segment).collect()
    }

    pub fn type_args(&self, args: &syn::AngleBracketedGenericArguments) -> Vec<Ty> {
        let types = args.args.iter().filter_map(|arg| match arg {
            syn::GenericArgument::Type(ty) => Some(ty),
            syn::GenericArgument::AssocType(bound) => Some(&bound.ty),
            _ => None,
        });
        types.map(|ty| self.ty(ty)).collect()
    }
}

pub(super) fn member_name(member: &syn::Member) -> String {
    match member {
        syn::Member::Named(name) => name.to_string(),
        syn::Member::Unnamed(index) => index.index.to_string(),
    }
}
