//! Lowering a file's items into the graph.

use super::scope::{Scope, imports_of};
use super::*;
use std::path::Path;
use syn::spanned::Spanned;

/// What the modules around an item say of it.
#[derive(Clone, Default)]
pub(super) struct Context {
    pub module: String,
    pub is_test: bool,
    pub in_library: bool,
    pub is_public: bool,
}

/// A `mod name;`, or an `include!`.
#[derive(Clone)]
pub(super) struct Declaration {
    /// The files that it may mean, each with the folder of that file's own modules.
    pub candidates: Vec<(PathBuf, PathBuf)>,
    pub context: Context,
}

pub(super) struct Lowering<'g> {
    pub graph: &'g mut Graph,
    pub file: FileId,
    pub scope: Scope,
    pub function: FnId,
    context: Context,
    /// The folder of this module's own modules, and the one that a `#[path]` starts from.
    folder: PathBuf,
    path_base: PathBuf,
    declarations: Vec<Declaration>,
}

/// The parts of a function that free functions, methods and trait methods share.
struct Parts<'a> {
    attrs: &'a [syn::Attribute],
    start: Option<usize>,
    is_pub: bool,
    sig: &'a syn::Signature,
    block: Option<&'a syn::Block>,
}

impl<'g> Lowering<'g> {
    pub fn file(
        graph: &'g mut Graph,
        file: FileId,
        parsed: &syn::File,
        folder: &Path,
        context: &Context,
    ) -> Vec<Declaration> {
        let mut lowering = Self {
            path_base: graph[file].path.parent().unwrap_or(Path::new("")).to_owned(),
            graph,
            file,
            scope: Scope::default(),
            function: FnId(0),
            context: Context { is_test: context.is_test || is_test(&parsed.attrs), ..context.clone() },
            folder: folder.to_owned(),
            declarations: Vec::new(),
        };
        lowering.enter(parsed.items.iter());
        parsed.items.iter().for_each(|item| lowering.item(item));
        lowering.declarations
    }

    pub fn span(&self, spanned: &impl Spanned) -> Span {
        let span = spanned.span().byte_range();
        // A macro's `$name` was parsed as `name`.
        let is_metavariable = self.graph[self.file].text.as_bytes()[..span.start].ends_with(b"$");
        span.start - usize::from(is_metavariable)..span.end
    }

    /// Opens a scope with the imports among `items`.
    pub fn enter<'a>(&mut self, items: impl Iterator<Item = &'a syn::Item>) {
        self.scope.imports.push(HashMap::new());
        self.import(items);
    }

    pub fn import<'a>(&mut self, items: impl Iterator<Item = &'a syn::Item>) {
        for item in items {
            if let (syn::Item::ExternCrate(library), Some(imports)) = (item, self.scope.imports.last_mut()) {
                let name = library.rename.as_ref().map_or(&library.ident, |(_, name)| name);
                imports.insert(name.to_string(), vec![library.ident.to_string()]);
            }
            let syn::Item::Use(import) = item else { continue };
            for (name, path) in imports_of(&import.tree, &[]) {
                if self.context.in_library && is_pub(&import.vis) {
                    self.graph.reexported.extend(path.last().cloned());
                }
                if path.first().is_some_and(|first| first == "std") && !self.context.is_test {
                    self.graph.std_imports.insert(name.clone(), path.clone());
                }
                self.scope.imports.last_mut().expect("a scope is open").insert(name, path);
            }
        }
    }

    pub fn item(&mut self, item: &syn::Item) {
        match item {
            syn::Item::Fn(item) => {
                let (attrs, start, is_pub) = (&item.attrs, self.start_of(&item.vis), is_pub(&item.vis));
                self.function(Parts { attrs, start, is_pub, sig: &item.sig, block: Some(&item.block) }, None, &[]);
            }
            syn::Item::Impl(item) => self.within(&item.attrs, |this| this.implementation(item)),
            syn::Item::Trait(item) => self.within(&item.attrs, |this| this.declaration(item)),
            syn::Item::Mod(item) => self.within(&item.attrs, |this| this.module(item)),
            syn::Item::Macro(item) => self.within(&item.attrs, |this| this.item_macro(item)),
            syn::Item::Struct(item) => {
                let id = self.definition(&item.ident, &item.attrs, &item.vis, &item.generics);
                self.fields(id, None, &item.fields);
            }
            syn::Item::Enum(item) => {
                let id = self.definition(&item.ident, &item.attrs, &item.vis, &item.generics);
                self.graph.types[id.0].variants = item.variants.iter().map(|it| it.ident.to_string()).collect();
                item.variants.iter().for_each(|variant| self.fields(id, Some(&variant.ident), &variant.fields));
            }
            syn::Item::Type(item) => {
                let id = self.definition(&item.ident, &item.attrs, &item.vis, &item.generics);
                self.graph.types[id.0].aliased = Some(self.ty(&item.ty));
            }
            _ => {}
        }
    }

    fn within(&mut self, attrs: &[syn::Attribute], lower: impl FnOnce(&mut Self)) {
        let outer = self.context.clone();
        self.context.is_test |= is_test(attrs);
        lower(self);
        self.context = outer;
    }

    fn module(&mut self, item: &syn::ItemMod) {
        let name = item.ident.to_string().trim_start_matches("r#").to_owned();
        self.context.is_public &= is_pub(&item.vis) || self.graph.reexported.contains(&name);
        self.context.module.clone_from(&name);
        let chosen = path_attributes(&item.attrs);
        let folder = self.folder.join(&name);
        let Some((_, items)) = &item.content else {
            chosen.iter().for_each(|path| self.declare(path));
            if !item.attrs.iter().any(|attribute| attribute.path().is_ident("path")) {
                let candidates = vec![(folder.with_extension("rs"), folder.clone()), (folder.join("mod.rs"), folder)];
                self.declarations.push(Declaration { candidates, context: self.context.clone() });
            }
            return;
        };
        let folder = chosen.first().map_or(folder, |path| self.path_base.join(path));
        let outer =
            (std::mem::replace(&mut self.folder, folder.clone()), std::mem::replace(&mut self.path_base, folder));
        self.enter(items.iter());
        items.iter().for_each(|item| self.item(item));
        self.scope.imports.pop();
        (self.folder, self.path_base) = outer;
    }

    /// Declares the file that a `#[path]` or an `include!` names.
    pub fn declare(&mut self, path: &str) {
        let path = self.path_base.join(path);
        let folder = path.parent().unwrap_or(Path::new("")).to_owned();
        self.declarations.push(Declaration { candidates: vec![(path, folder)], context: self.context.clone() });
    }

    fn implementation(&mut self, item: &syn::ItemImpl) {
        let ty = self.ty(&item.self_ty);
        let of_trait = item.trait_.as_ref().map(|(path, _)| self.path_ty(path));
        self.graph.impls.extend(of_trait.clone().map(|of_trait| (of_trait, ty.clone())));
        let header = self.span(&item.impl_token).start..item.brace_token.span.open().byte_range().start;
        let last_item = match item.items.last() {
            Some(syn::ImplItem::Fn(last)) => self.span(&last.sig.ident).start,
            _ => usize::MAX,
        };
        let (owner, generics) = (Owner { ty: Some(ty), of_trait, header, last_item }, self.generics(&item.generics));
        for item in &item.items {
            let syn::ImplItem::Fn(item) = item else { continue };
            let (attrs, start) = (&item.attrs, self.start_of(&item.vis));
            let is_pub = is_pub(&item.vis) || owner.of_trait.is_some();
            self.function(
                Parts { attrs, start, is_pub, sig: &item.sig, block: Some(&item.block) },
                Some(&owner),
                &generics,
            );
        }
    }

    fn declaration(&mut self, item: &syn::ItemTrait) {
        let of_trait = Some(self.path_ty(&item.ident.clone().into()));
        let (owner, generics) =
            (Owner { ty: None, of_trait, header: 0..0, last_item: 0 }, self.generics(&item.generics));
        for member in &item.items {
            let syn::TraitItem::Fn(member) = member else { continue };
            let (attrs, block) = (&member.attrs, member.default.as_ref());
            self.function(
                Parts { attrs, start: None, is_pub: is_pub(&item.vis), sig: &member.sig, block },
                Some(&owner),
                &generics,
            );
        }
    }

    fn start_of(&self, visibility: &syn::Visibility) -> Option<usize> {
        (!matches!(visibility, syn::Visibility::Inherited)).then(|| self.span(visibility).start)
    }

    fn generics(&self, generics: &syn::Generics) -> Vec<(String, Vec<Ty>)> {
        let mut all: Vec<_> =
            generics.type_params().map(|param| (param.ident.to_string(), self.bounds(&param.bounds))).collect();
        for predicate in generics.where_clause.iter().flat_map(|clause| &clause.predicates) {
            if let syn::WherePredicate::Type(predicate) = predicate {
                all.push((self.ty(&predicate.bounded_ty).name().to_owned(), self.bounds(&predicate.bounds)));
            }
        }
        all
    }

    /// Starts a function, lowers its body with `lower`, and goes back to the function around it.
    pub fn in_function(&mut self, function: Function, lower: impl FnOnce(&mut Self) -> Option<NodeId>) {
        let id = FnId(self.graph.functions.len());
        let (module, is_test) = (self.context.module.clone(), self.context.is_test);
        self.graph.functions.push(Function { file: self.file.0, module, is_test, ..function });
        let outer = (std::mem::replace(&mut self.function, id), std::mem::take(&mut self.scope.vars));
        let was_public = std::mem::take(&mut self.context.is_public);
        self.graph.functions[id.0].body = lower(self);
        (self.function, self.scope.vars) = outer;
        self.context.is_public = was_public;
    }

    fn function(&mut self, parts: Parts<'_>, owner: Option<&Owner>, outer_generics: &[(String, Vec<Ty>)]) {
        let (sig, whole) = (parts.sig, self.span(parts.sig));
        let conditions = parts.attrs.iter().filter(|attribute| attribute.path().is_ident("cfg"));
        let function = Function {
            name: sig.ident.to_string(),
            output: if let syn::ReturnType::Type(_, ty) = &sig.output { Some(self.ty(ty)) } else { None },
            generics: [outer_generics, &self.generics(&sig.generics)].concat(),
            owner: owner.cloned(),
            signature: parts.start.unwrap_or(whole.start)..whole.end,
            name_span: self.span(&sig.ident),
            conditions: conditions.map(|attribute| self.span(attribute)).collect(),
            is_pub: parts.is_pub && self.context.in_library,
            in_public_module: self.context.is_public,
            is_async: sig.asyncness.is_some(),
            is_special: sig.constness.is_some() || sig.abi.is_some() || matches!(sig.safety, syn::Safety::Unsafe(_)),
            is_placed: parts.attrs.iter().any(places_code),
            ..Function::default()
        };
        self.within(parts.attrs, |this| {
            this.in_function(function, |this| {
                sig.inputs.iter().enumerate().for_each(|(index, input)| this.param(index, input));
                parts.block.map(|block| this.block(block))
            })
        });
    }

    fn param(&mut self, index: usize, input: &syn::FnArg) {
        let param = match input {
            syn::FnArg::Typed(typed) => (self.pattern(&typed.pat, Origin::Param(index)), self.ty(&typed.ty)),
            syn::FnArg::Receiver(receiver) => {
                let is_borrowed = matches!(receiver.kind, syn::ReceiverKind::Reference(..));
                let kind = if is_borrowed { Receiver::Borrowed } else { Receiver::Owned };
                self.graph.functions[self.function.0].receiver = Some(kind);
                let (var, span) = (self.bind("self".into(), Origin::Param(0)), self.span(receiver));
                let ty =
                    Ty { kind: TyKind::Path(vec!["Self".into()], 0..0), args: Vec::new(), file: self.file, span: 0..0 };
                (Pat { kind: PatKind::Bind { var, by_ref: false, inner: None }, span }, ty)
            }
        };
        self.graph.functions[self.function.0].params.push(param);
    }

    fn definition(
        &mut self,
        name: &syn::Ident,
        attrs: &[syn::Attribute],
        vis: &syn::Visibility,
        generics: &syn::Generics,
    ) -> TypeId {
        let lists = attrs.iter().filter_map(|attribute| attribute.meta.require_list().ok());
        let derives = lists.filter(|list| list.path.is_ident("derive") || list.tokens.to_string().contains("derive"));
        self.graph.types.push(TypeDef {
            name: name.to_string(),
            file: self.file,
            fields: Vec::new(),
            variants: Vec::new(),
            aliased: None,
            generics: generics.type_params().map(|param| param.ident.to_string()).collect(),
            derives: derives.flat_map(|list| words(&list.tokens.to_string())).collect(),
            is_pub: is_pub(vis) && self.context.in_library,
            in_public_module: self.context.is_public,
        });
        TypeId(self.graph.types.len() - 1)
    }

    fn fields(&mut self, owner: TypeId, variant: Option<&syn::Ident>, fields: &syn::Fields) {
        for (index, field) in fields.iter().enumerate() {
            self.graph.types[owner.0].fields.push(FieldId(self.graph.fields.len()));
            let lowered = Field {
                owner,
                variant: variant.map(ToString::to_string),
                name: field.ident.as_ref().map_or_else(|| index.to_string(), ToString::to_string),
                ty: self.ty(&field.ty),
                is_pub: variant.is_some() || is_pub(&field.vis),
                converts: field.attrs.iter().any(|attribute| attribute.path().is_ident("from")),
            };
            self.graph.fields.push(lowered);
        }
    }
}

fn is_pub(visibility: &syn::Visibility) -> bool {
    matches!(visibility, syn::Visibility::Public(_))
}

fn words(text: &str) -> Vec<String> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

pub(crate) fn is_test(attrs: &[syn::Attribute]) -> bool {
    attrs.iter().any(|attribute| match &attribute.meta {
        syn::Meta::List(list) if list.path.is_ident("cfg") => {
            let words = words(&list.tokens.to_string());
            let has = |wanted: &str| words.iter().any(|word| word == wanted);
            let only_in_tests = words == ["test"] || words[..].first().is_some_and(|first| first == "all");
            only_in_tests && has("test") && !list.tokens.to_string().replace(' ', "").contains("not(test")
        }
        other => other.path().segments.last().is_some_and(|last| last.ident == "test" || last.ident == "bench"),
    })
}

/// The files that `#[path = ".."]` names, also inside `cfg_attr`.
fn path_attributes(attrs: &[syn::Attribute]) -> Vec<String> {
    let literal = |tokens: proc_macro2::TokenStream| syn::parse2::<syn::LitStr>(tokens).ok().map(|path| path.value());
    let named = attrs.iter().filter_map(|attribute| match &attribute.meta {
        syn::Meta::NameValue(pair) if pair.path.is_ident("path") => match &pair.value {
            syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(path), .. }) => Some(path.value()),
            _ => None,
        },
        syn::Meta::List(list) if list.path.is_ident("cfg_attr") && list.tokens.to_string().contains("path =") => {
            literal(list.tokens.clone().into_iter().last()?.into())
        }
        _ => None,
    });
    named.collect()
}

fn places_code(attribute: &syn::Attribute) -> bool {
    const WORDS: [&str; 6] = ["inline", "cold", "target_feature", "no_mangle", "export_name", "link_section"];
    let is_wrapper = attribute.path().is_ident("cfg_attr") || attribute.path().is_ident("unsafe");
    let inside = match &attribute.meta {
        syn::Meta::List(list) if is_wrapper => list.tokens.to_string(),
        _ => String::new(),
    };
    WORDS.iter().any(|word| attribute.path().is_ident(word) || inside.contains(word))
}
