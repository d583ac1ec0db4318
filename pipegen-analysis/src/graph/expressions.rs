//! Lowering statements and expressions.

use super::items::Lowering;
use super::patterns::member_name;
use super::*;
use syn::{BinOp, Expr, Stmt};

impl Lowering<'_> {
    /// A node's id is needed before its children are lowered, since their variables point back at it.
    pub fn reserve(&mut self) -> NodeId {
        self.graph.nodes.push(Node { kind: Kind::Lit, span: 0..0, parent: None, function: self.function });
        NodeId(self.graph.nodes.len() - 1)
    }

    pub fn fill(&mut self, id: NodeId, kind: Kind, span: Span) -> NodeId {
        kind.children().into_iter().for_each(|child| self.graph.nodes[child.0].parent = Some(id));
        if let Kind::Var(var) = kind {
            self.graph.vars[var.0].uses.push(id);
        }
        (self.graph.nodes[id.0].kind, self.graph.nodes[id.0].span) = (kind, span);
        id
    }

    pub fn block(&mut self, block: &syn::Block) -> NodeId {
        self.statements(&block.stmts, block.brace_token.span.join().byte_range())
    }

    pub fn statements(&mut self, all: &[Stmt], span: Span) -> NodeId {
        let (id, outer) = (self.reserve(), self.scope.vars.len());
        self.enter(all.iter().filter_map(|statement| if let Stmt::Item(item) = statement { Some(item) } else { None }));
        let mut statements: Vec<_> = all.iter().filter_map(|statement| self.statement(statement)).collect();
        let has_tail =
            matches!(all.last(), Some(Stmt::Expr(_, None) | Stmt::Macro(syn::StmtMacro { semi_token: None, .. })));
        let tail = statements.pop_if(|_| has_tail);
        self.scope.imports.pop();
        self.scope.vars.truncate(outer);
        self.fill(id, Kind::Block { statements, tail }, span)
    }

    fn statement(&mut self, statement: &Stmt) -> Option<NodeId> {
        match statement {
            Stmt::Expr(expression, _) => Some(self.expression(expression)),
            Stmt::Macro(statement) => Some(self.macro_call(&statement.mac)),
            Stmt::Item(item) => {
                self.item(item);
                None
            }
            Stmt::Local(local) => {
                let id = self.reserve();
                let value = local.init.as_ref().map(|init| self.expression(&init.expr));
                let otherwise = local.init.as_ref().and_then(|init| Some(self.expression(&init.diverge.as_ref()?.1)));
                let (pattern, ty) = self.typed_pattern(&local.pat, Origin::Node(id));
                let span = self.span(&local.let_token).start..self.span(&local.semi_token).end;
                Some(self.fill(id, Kind::Let { pattern, ty, value, otherwise }, span))
            }
        }
    }

    fn all<'a>(&mut self, expressions: impl IntoIterator<Item = &'a Expr>) -> Vec<NodeId> {
        expressions.into_iter().map(|expression| self.expression(expression)).collect()
    }

    fn maybe(&mut self, expression: Option<&Expr>) -> Option<NodeId> {
        expression.map(|expression| self.expression(expression))
    }

    /// Runs `lower`, and then forgets the variables that it bound.
    fn scoped<R>(&mut self, lower: impl FnOnce(&mut Self) -> R) -> R {
        let outer = self.scope.vars.len();
        let lowered = lower(self);
        self.scope.vars.truncate(outer);
        lowered
    }

    pub fn expression(&mut self, expression: &Expr) -> NodeId {
        match expression {
            Expr::Macro(call) => self.macro_call(&call.mac),
            Expr::Group(group) => self.expression(&group.expr),
            Expr::Block(block) if block.label.is_none() => self.block(&block.block),
            _ => {
                let id = self.reserve();
                let kind = self.kind_of(expression, id);
                let span = self.span_from_parts(expression, &kind).unwrap_or_else(|| self.span(expression));
                self.fill(id, kind, span)
            }
        }
    }

    /// syn finds a span by printing the whole expression, which on deep ones takes quadratic time.
    fn span_from_parts(&self, expression: &Expr, kind: &Kind) -> Option<Span> {
        let children = kind.children();
        let (first, last) = (&self.graph[*children.first()?].span, &self.graph[*children.last()?].span);
        let close = |delimiters: &proc_macro2::extra::DelimSpan| delimiters.close().byte_range().end;
        Some(match expression {
            Expr::MethodCall(call) => first.start..close(&call.paren_token.span),
            Expr::Call(call) => first.start..close(&call.paren_token.span),
            Expr::Try(attempt) => first.start..self.span(&attempt.question_token).end,
            Expr::Binary(_) | Expr::Assign(_) => first.start..last.end,
            Expr::If(branch) => self.span(&branch.if_token).start..last.end,
            Expr::Match(branch) => self.span(&branch.match_token).start..close(&branch.brace_token.span),
            Expr::ForLoop(repeat) if repeat.label.is_none() => self.span(&repeat.for_token).start..last.end,
            _ => return None,
        })
    }

    fn kind_of(&mut self, expression: &Expr, id: NodeId) -> Kind {
        match expression {
            Expr::Path(path) => self.path_kind(path),
            Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. }) => Kind::Str(text.value()),
            Expr::Lit(_) => Kind::Lit,
            Expr::Call(call) => Kind::Call { callee: self.expression(&call.func), args: self.all(&call.args) },
            Expr::MethodCall(call) => Kind::Method(Method {
                receiver: self.expression(&call.receiver),
                name: call.method.to_string(),
                name_span: self.span(&call.method),
                turbofish: call.turbofish.as_ref().map(|args| self.type_args(args)).unwrap_or_default(),
                args: self.all(&call.args),
            }),
            Expr::Field(field) => Kind::Field { base: self.expression(&field.base), name: member_name(&field.member) },
            Expr::Index(index) => {
                Kind::Index { base: self.expression(&index.expr), index: self.expression(&index.index) }
            }
            Expr::Reference(borrow) => {
                Kind::Ref { is_mut: borrow.mutability.is_some(), inner: self.expression(&borrow.expr) }
            }
            Expr::Unary(unary) if matches!(unary.op, syn::UnOp::Deref(_)) => Kind::Deref(self.expression(&unary.expr)),
            Expr::Unary(unary) => Kind::Other(self.all([&*unary.expr])),
            Expr::Try(attempt) => Kind::Try(self.expression(&attempt.expr)),
            Expr::Paren(inner) => Kind::Through(self.expression(&inner.expr)),
            Expr::Await(inner) => Kind::Through(self.expression(&inner.base)),
            Expr::Cast(cast) => Kind::Through(self.expression(&cast.expr)),
            Expr::Unsafe(block) => Kind::Block { statements: Vec::new(), tail: Some(self.block(&block.block)) },
            Expr::Binary(binary) => Kind::Binary {
                op: operator(&binary.op),
                left: self.expression(&binary.left),
                right: self.expression(&binary.right),
            },
            Expr::Assign(assign) => {
                Kind::Assign { place: self.expression(&assign.left), value: self.expression(&assign.right) }
            }
            Expr::Return(exit) => Kind::Return(self.maybe(exit.expr.as_deref())),
            Expr::Break(exit) => Kind::Jump(self.maybe(exit.expr.as_deref())),
            Expr::Continue(_) => Kind::Jump(None),
            Expr::Tuple(tuple) => Kind::Tuple(self.all(&tuple.elems)),
            Expr::Array(array) => Kind::Array(self.all(&array.elems)),
            Expr::Repeat(array) => Kind::Array(self.all([&*array.expr])),
            Expr::Range(range) => {
                Kind::Range(self.all([&range.start, &range.end].into_iter().flatten().map(|end| &**end)))
            }
            Expr::Struct(record) => self.struct_kind(record),
            _ => self.control_kind(expression, Origin::Node(id)),
        }
    }

    fn control_kind(&mut self, expression: &Expr, origin: Origin) -> Kind {
        match expression {
            Expr::If(branch) => {
                let (condition, then) =
                    self.scoped(|this| (this.expression(&branch.cond), this.block(&branch.then_branch)));
                Kind::If {
                    condition,
                    then,
                    otherwise: self.maybe(branch.else_branch.as_ref().map(|(_, other)| &**other)),
                }
            }
            Expr::Let(condition) => {
                let value = Some(self.expression(&condition.expr));
                Kind::Let { pattern: self.pattern(&condition.pat, origin), ty: None, value, otherwise: None }
            }
            Expr::Match(branch) => {
                let value = self.expression(&branch.expr);
                Kind::Match {
                    value,
                    arms: branch.arms.iter().map(|arm| self.scoped(|this| this.arm(arm, origin))).collect(),
                }
            }
            Expr::ForLoop(repeat) => {
                let items = self.expression(&repeat.expr);
                self.scoped(|this| Kind::For {
                    pattern: this.pattern(&repeat.pat, origin),
                    items,
                    body: this.block(&repeat.body),
                })
            }
            Expr::Closure(closure) => self.scoped(|this| Kind::Closure {
                params: closure.inputs.iter().map(|input| this.typed_pattern(input, origin)).collect(),
                output: if let syn::ReturnType::Type(_, ty) = &closure.output { Some(this.ty(ty)) } else { None },
                body: this.expression(&closure.body),
            }),
            Expr::While(repeat) => {
                self.scoped(|this| Kind::Other(vec![this.expression(&repeat.cond), this.block(&repeat.body)]))
            }
            Expr::Loop(repeat) => Kind::Other(vec![self.block(&repeat.body)]),
            Expr::Block(labelled) => Kind::Other(vec![self.block(&labelled.block)]),
            // `return` and `?` leave an async block as they do a closure.
            Expr::Async(block) => Kind::Closure { params: Vec::new(), output: None, body: self.block(&block.block) },
            _ => Kind::Other(Vec::new()),
        }
    }

    fn arm(&mut self, arm: &syn::Arm, origin: Origin) -> Arm {
        let pattern = self.pattern(&arm.pat, origin);
        let guard = self.maybe(if let syn::Pat::Guard(guarded) = &arm.pat { Some(&guarded.guard) } else { None });
        Arm { pattern, guard, body: self.expression(&arm.body) }
    }

    fn path_kind(&mut self, path: &syn::ExprPath) -> Kind {
        if let Some(var) = path.path.get_ident().and_then(|name| self.scope.var(&name.to_string())) {
            return Kind::Var(var);
        }
        let mut segments = self.scope.resolve(&path.path);
        // `<T as Trait>::f` and `<T>::f` are read as `T::f`.
        if let Some(TyKind::Path(own, _)) = path.qself.as_ref().map(|own| self.ty(&own.ty).kind) {
            segments.splice(..segments.len() - 1, own);
        }
        Kind::Path(segments, self.path_args(&path.path))
    }

    fn struct_kind(&mut self, record: &syn::ExprStruct) -> Kind {
        let value_of = |field: &syn::FieldValue| FieldValue {
            name: member_name(&field.member),
            value: self.expression(&field.expr),
            is_shorthand: field.colon_token.is_none(),
        };
        let fields = record.fields.iter().map(value_of).collect();
        Kind::Struct { path: self.scope.resolve(&record.path), fields, rest: self.maybe(record.rest.as_deref()) }
    }
}

fn operator(op: &BinOp) -> Op {
    match op {
        BinOp::Add(_) => Op::Add,
        BinOp::AddAssign(_) => Op::AddAssign,
        BinOp::Eq(_) | BinOp::Ne(_) => Op::Equality,
        BinOp::Lt(_) | BinOp::Le(_) | BinOp::Gt(_) | BinOp::Ge(_) => Op::Ordering,
        _ => Op::Other,
    }
}
