//! Looking into macro calls and definitions. Nothing is expanded: their tokens are read as code where they parse as such.

use super::items::Lowering;
use super::*;
use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use syn::parse::{ParseStream, Parser};

impl Lowering<'_> {
    pub fn macro_call(&mut self, call: &syn::Macro) -> NodeId {
        let id = self.reserve();
        let name = call.path.segments.last().map(|last| last.ident.to_string()).unwrap_or_default();
        let inside = call.delimiter.span().open().byte_range().end..call.delimiter.span().close().byte_range().start;
        let mut lowered =
            Macro { name, path_span: self.span(&call.path), args: Vec::new(), mentions: Vec::new(), is_opaque: false };
        if lowered.name == "matches" {
            // The rest is a pattern, whose names would pass for variables.
            let first = |input: ParseStream<'_>| {
                input.parse::<syn::Expr>().and_then(|value| input.parse::<TokenStream>().map(|_| value))
            };
            lowered.args.extend(first.parse2(call.tokens.clone()).ok().map(|value| self.expression(&value)));
        } else if let Ok(args) = arguments.parse2(call.tokens.clone()) {
            lowered.args = args.iter().map(|arg| self.argument(arg)).collect();
            lowered.mentions = self.captures(&lowered.args);
        } else if let Ok(statements) = syn::Block::parse_within.parse2(call.tokens.clone()) {
            lowered.args.push(self.statements(&statements, inside.clone()));
        } else {
            lowered.is_opaque = true;
            self.mention_all(call.tokens.clone(), &mut lowered.mentions);
        }
        let span = lowered.path_span.start..inside.end + 1;
        self.fill(id, Kind::Macro(lowered), span)
    }

    fn argument(&mut self, arg: &syn::Expr) -> NodeId {
        match arg {
            syn::Expr::Assign(named) if matches!(*named.left, syn::Expr::Path(_)) => self.expression(&named.right),
            _ => self.expression(arg),
        }
    }

    fn mention(&mut self, name: &str, span: Span) -> Option<NodeId> {
        let (var, id) = (self.scope.var(name)?, self.reserve());
        Some(self.fill(id, Kind::Var(var), span))
    }

    /// The variables that the first string among `args` names in its placeholders.
    fn captures(&mut self, args: &[NodeId]) -> Vec<NodeId> {
        let format = args
            .iter()
            .find_map(|arg| if let Kind::Str(text) = self.graph.kind(*arg) { Some((*arg, text)) } else { None });
        let Some((literal, format)) = format else { return Vec::new() };
        let (span, format) = (self.graph[literal].span.clone(), format.replace("{{", ""));
        let names = format.split('{').skip(1).filter_map(|placeholder| placeholder.split([':', '}']).next());
        names.filter_map(|name| self.mention(name, span.clone())).collect()
    }

    fn mention_all(&mut self, tokens: TokenStream, mentions: &mut Vec<NodeId>) {
        for token in tokens {
            match token {
                TokenTree::Ident(name) => mentions.extend(self.mention(&name.to_string(), name.span().byte_range())),
                TokenTree::Group(group) => self.mention_all(group.stream(), mentions),
                _ => {}
            }
        }
    }

    pub fn item_macro(&mut self, item: &syn::ItemMacro) {
        if let Some(name) = &item.ident {
            return self.rules(name, item.mac.tokens.clone());
        }
        match syn::parse2::<syn::LitStr>(item.mac.tokens.clone()) {
            Ok(path) if item.mac.path.is_ident("include") => self.declare(&path.value()),
            _ => self.items_within(item.mac.tokens.clone()),
        }
    }

    /// Finds the items in a call such as `cfg_if!`: all of its tokens, or those in its braces.
    fn items_within(&mut self, tokens: TokenStream) {
        if let Ok(file) = syn::parse2::<syn::File>(tokens.clone()) {
            self.import(file.items.iter());
            return file.items.iter().for_each(|item| self.item(item));
        }
        for token in tokens {
            match token {
                TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => self.items_within(group.stream()),
                _ => {}
            }
        }
    }

    fn rules(&mut self, name: &syn::Ident, tokens: TokenStream) {
        let groups =
            tokens.into_iter().filter_map(|token| if let TokenTree::Group(group) = token { Some(group) } else { None });
        for body in groups.skip(1).step_by(2) {
            let Ok(statements) = syn::Block::parse_within.parse2(without_dollars(body.stream())) else { continue };
            let function = Function { name: name.to_string(), is_macro: true, ..Function::default() };
            self.in_function(function, |this| Some(this.statements(&statements, body.span().byte_range())));
        }
    }
}

/// Expressions between commas, or between semicolons as in `vec![0; n]`.
fn arguments(input: ParseStream<'_>) -> syn::Result<Vec<syn::Expr>> {
    let mut all = Vec::new();
    while !input.is_empty() {
        if input.peek(syn::Token![let]) {
            return Err(input.error("these are statements"));
        }
        all.push(input.parse()?);
        if !input.is_empty() && input.parse::<syn::Token![;]>().is_err() {
            input.parse::<syn::Token![,]>()?;
        }
    }
    Ok(all)
}

/// A rule's body as code: `$name` becomes `name`, and a repetition one round of itself.
fn without_dollars(tokens: TokenStream) -> TokenStream {
    let is_one_of =
        |token: &TokenTree, any: &str| matches!(token, TokenTree::Punct(punct) if any.contains(punct.as_char()));
    let (mut plain, mut tokens) = (TokenStream::new(), tokens.into_iter().peekable());
    while let Some(token) = tokens.next() {
        match token {
            TokenTree::Group(group) => {
                let mut inner = Group::new(group.delimiter(), without_dollars(group.stream()));
                inner.set_span(group.span());
                plain.extend([TokenTree::Group(inner)]);
            }
            dollar if is_one_of(&dollar, "$") => {
                if let Some(TokenTree::Group(repeated)) = tokens.next_if(|next| matches!(next, TokenTree::Group(_))) {
                    plain.extend(without_dollars(repeated.stream()));
                    tokens.by_ref().take(3).find(|token| is_one_of(token, "*+?"));
                }
            }
            other => plain.extend([other]),
        }
    }
    plain
}
