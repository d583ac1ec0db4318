//! A pipeline as nested loops over integers, doubles and truth values.
//!
//! Rows come from *levels*: the source, the items of each list, and the build side of each join. A part of an expression
//! that the loop cannot work out becomes an *input* if it reads one level only. The general operators make its column.

use super::steps::{Fold, Step, Steps};
use crate::exact::{checked, nan};
use crate::plans::substitute;
use crate::scan::slots::{Expression, inputs};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::logical_expr::Operator::{self, *};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, Literal, NegativeExpr, NotExpr,
};
use datafusion::scalar::ScalarValue;
use std::sync::Arc;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Bool,
    /// Also dates, times, the units of decimals, and the numbers that stand for texts.
    Int,
    Float,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Node {
    Input(usize),
    /// With its bits, unless it is NULL.
    Constant(Kind, Option<i64>),
    Binary(Operator, Arc<[Node; 2]>),
    /// An overflow is a fault.
    Checked(Operator, Arc<[Node; 2]>),
    /// An integer that is not nearer to zero than this is a fault.
    Within(Arc<Node>, i64),
    Not(Arc<Node>),
    Negative(Arc<Node>),
    IsNull(Arc<Node>),
    ToFloat(Arc<Node>),
    /// A condition, and the values for true and for all else.
    Case(Arc<[Node; 3]>),
}

/// An expression over some columns of one level.
#[derive(Debug, Clone)]
pub struct Input {
    pub level: usize,
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
    pub expression: Expression,
    pub kind: Kind,
}

#[derive(Debug)]
pub enum Level {
    Source,
    Items(Input),
    Build(usize),
}

/// Each holds those after it.
#[derive(Debug)]
pub enum Stage {
    Filter(Node),
    /// Only its faults count.
    Check(Node),
    /// The rows that have come so far have passed the scan.
    Count,
    Unnest {
        level: usize,
        parent: usize,
    },
    Probe {
        level: usize,
        build: usize,
        keys: Vec<Node>,
        is_semi: bool,
    },
}

#[derive(Debug, Default)]
pub struct Program {
    pub levels: Vec<Level>,
    pub inputs: Vec<Input>,
    pub stages: Vec<Stage>,
    pub keys: Vec<Node>,
    /// An overflow of a sum is a fault.
    pub folds: Vec<(Fold, Node)>,
    /// Whether it has an operation that no vector instruction does.
    pub is_scalar: bool,
}

pub fn kind_of(data_type: &DataType) -> Option<Kind> {
    use DataType::*;
    match data_type {
        Boolean => Some(Kind::Bool),
        Float64 => Some(Kind::Float),
        Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 | Date32 | Timestamp(..) => Some(Kind::Int),
        Decimal32(..) | Decimal64(..) | Decimal128(..) => Some(Kind::Int),
        _ => None,
    }
}

/// The most digits, and how many of them follow the point.
fn digits(data_type: &DataType) -> Option<(i8, i8)> {
    use DataType::*;
    match data_type {
        Decimal32(precision, scale) | Decimal64(precision, scale) | Decimal128(precision, scale) => {
            Some((*precision as i8, *scale))
        }
        integer => (integer.is_integer() && *integer != UInt64).then_some((19, 0)),
    }
}

fn binary(operator: Operator, left: Node, right: Node) -> Node {
    Node::Binary(operator, [left, right].into())
}

#[derive(Default)]
struct Lowering {
    program: Program,
    /// The columns of all levels, one after another.
    fields: Vec<FieldRef>,
    schema: Option<Schema>,
    /// For each of those, its level and its place there.
    places: Vec<(usize, usize)>,
    /// The columns that the last step left, over `fields`.
    current: Vec<Expression>,
    /// Whether rows may have been dropped, so that the general operators would do less work than an input needs.
    is_narrowed: bool,
    is_filtered: bool,
    /// Whether all text comes as dictionaries.
    has_dictionaries: bool,
}

impl Program {
    pub fn kind_of(&self, node: &Node) -> Kind {
        match node {
            Node::Input(place) => self.inputs[*place].kind,
            Node::Constant(kind, _) => *kind,
            Node::Binary(Plus | Minus | Multiply | Divide | Modulo, sides) => self.kind_of(&sides[0]),
            Node::Binary(..) | Node::Not(_) | Node::IsNull(_) => Kind::Bool,
            Node::Checked(..) | Node::Within(..) => Kind::Int,
            Node::Negative(inner) => self.kind_of(inner),
            Node::ToFloat(_) => Kind::Float,
            Node::Case(parts) => self.kind_of(&parts[1]),
        }
    }

    /// For the batches that the source puts out.
    pub fn over_batches(steps: &Steps) -> Option<Self> {
        let mut lowering = Lowering::default();
        lowering.current = lowering.add_level(Level::Source, steps.source.schema().fields());
        lowering.finish(steps)
    }

    /// For the columns that a scan fetches, with its filter and its results.
    pub fn over_slots(
        steps: &Steps,
        slots: &Schema,
        filter: Option<Expression>,
        results: Vec<Expression>,
    ) -> Option<Self> {
        let mut lowering = Lowering { has_dictionaries: true, ..Lowering::default() };
        lowering.current = lowering.add_level(Level::Source, slots.fields());
        filter.into_iter().try_for_each(|filter| lowering.step(&Step::Filter(filter), steps))?;
        lowering.program.stages.push(Stage::Count);
        lowering.step(&Step::Project(results), steps)?;
        lowering.finish(steps)
    }
}

impl Lowering {
    fn add_level(&mut self, level: Level, fields: &[FieldRef]) -> Vec<Expression> {
        let first = self.fields.len();
        self.fields.extend_from_slice(fields);
        self.schema = Some(Schema::new(self.fields.clone()));
        self.places.extend((0..fields.len()).map(|place| (self.program.levels.len(), place)));
        self.program.levels.push(level);
        fields
            .iter()
            .enumerate()
            .map(|(place, field)| Arc::new(Column::new(field.name(), first + place)) as _)
            .collect()
    }

    fn type_of(&self, expression: &Expression) -> Option<DataType> {
        expression.data_type(self.schema.as_ref()?).ok()
    }

    fn resolve(&self, expression: &Expression) -> Expression {
        substitute(expression, |place| self.current[place].clone())
    }

    fn step(&mut self, step: &Step, steps: &Steps) -> Option<()> {
        match step {
            Step::Filter(condition) => {
                self.is_narrowed |=
                    condition.downcast_ref::<BinaryExpr>().is_some_and(|it| matches!(it.op(), And | Or));
                let node = self.lower(&self.resolve(condition))?;
                self.program.stages.push(Stage::Filter(node));
                (self.is_narrowed, self.is_filtered) = (true, true);
            }
            Step::Project(results) => {
                let mut resolved = Vec::new();
                for result in results {
                    resolved.push(self.resolve(result));
                    let own = &resolved[resolved.len() - 1];
                    if !result.is::<Column>() && !self.cannot_fail(own) {
                        let node = match self.lower(own) {
                            None if self.is_text(own) => self.input(own, Kind::Int)?,
                            lowered => lowered?,
                        };
                        self.program.stages.push(Stage::Check(node));
                    }
                }
                self.current = resolved;
            }
            Step::Unnest(place) => {
                let list = self.within_a_level(&self.current[*place], Kind::Int)?;
                let DataType::List(item) = self.type_of(&self.current[*place])? else { return None };
                (!matches!(self.program.levels[list.level], Level::Build(_))).then_some(())?;
                self.program.stages.push(Stage::Unnest { level: self.program.levels.len(), parent: list.level });
                self.current[*place] = self.add_level(Level::Items(list), &[item]).pop()?;
            }
            Step::Probe { keys, is_semi, .. } => {
                let mut lower = |key| {
                    let key = self.resolve(key);
                    (kind_of(&self.type_of(&key)?)? == Kind::Int).then(|| self.lower(&key))?
                };
                let keys = keys.iter().map(&mut lower).collect::<Option<_>>()?;
                let build = self.program.levels.iter().filter(|level| matches!(level, Level::Build(_))).count();
                self.program.stages.push(Stage::Probe {
                    level: self.program.levels.len(),
                    build,
                    keys,
                    is_semi: *is_semi,
                });
                let columns = self.add_level(Level::Build(build), steps.builds[build].schema().fields());
                self.current.splice(..0, columns);
                self.is_narrowed = true;
            }
        }
        Some(())
    }

    fn finish(mut self, steps: &Steps) -> Option<Program> {
        steps.steps.iter().try_for_each(|step| self.step(step, steps))?;
        for key in &steps.keys {
            let key = self.resolve(key);
            let node = match kind_of(&self.type_of(&key)?) {
                Some(Kind::Float) => None,
                Some(_) => self.lower(&key),
                None => self.text_key(&key),
            };
            self.program.keys.push(node?);
        }
        for (fold, argument) in &steps.folds {
            let argument = self.resolve(argument);
            let data_type = self.type_of(&argument)?;
            let can_be_summed = matches!(data_type, DataType::Int64 | DataType::Float64 | DataType::Decimal128(..));
            let node = match (fold, kind_of(&data_type)) {
                (Fold::Nulls, _) => self.lower(&(Arc::new(IsNullExpr::new(argument)) as _)),
                (Fold::Sum, _) if !can_be_summed => None,
                (_, Some(Kind::Int | Kind::Float)) => self.lower(&argument),
                _ => None,
            };
            self.program.folds.push((*fold, node?));
        }
        Some(self.program)
    }

    fn is_text(&self, expression: &Expression) -> bool {
        self.type_of(expression).is_some_and(|it| it.is_string())
    }

    fn text_key(&mut self, key: &Expression) -> Option<Node> {
        if !self.is_text(key) {
            return None;
        }
        let input = self.within_a_level(key, Kind::Int)?;
        let is_build = matches!(self.program.levels[input.level], Level::Build(_));
        (!self.is_filtered || is_build || self.reads_a_dictionary(&input)).then(|| self.input(key, Kind::Int))?
    }

    /// A column, a field of one, or a dictionary's text.
    fn cannot_fail(&self, expression: &Expression) -> bool {
        let unpacks = |cast: &CastExpr| matches!(self.type_of(cast.expr()), Some(DataType::Dictionary(_, values)) if *values == *cast.cast_type());
        let is_field = expression
            .downcast_ref::<ScalarFunctionExpr>()
            .is_some_and(|call| call.name() == "get_field" || nan::is_one_nan(call.fun()));
        let children = expression.children();
        (children.is_empty() || is_field || expression.downcast_ref().is_some_and(unpacks))
            && children.into_iter().all(|child| self.cannot_fail(child))
    }

    fn reads_a_dictionary(&self, input: &Input) -> bool {
        let [only] = &input.schema.fields()[..] else { return false };
        matches!(only.data_type(), DataType::Dictionary(..))
            || self.has_dictionaries && input.level == 0 && only.data_type().is_string()
    }

    fn within_a_level(&self, expression: &Expression, kind: Kind) -> Option<Input> {
        let mut used = inputs(expression);
        used.dedup();
        let level = self.places[*used.first()?].0;
        used.iter().all(|place| self.places[*place].0 == level).then_some(())?;
        let own = |place| Arc::new(Column::new("", used.partition_point(|other| *other < place))) as _;
        let field = |place: &usize| Field::new("", self.fields[*place].data_type().clone(), true);
        let input = Input {
            level,
            columns: used.iter().map(|place| self.places[*place].1).collect(),
            schema: Schema::new(used.iter().map(field).collect::<Vec<_>>()).into(),
            expression: substitute(expression, own),
            kind,
        };
        let is_light = self.cannot_fail(expression)
            || self.reads_a_dictionary(&input)
            || expression.downcast_ref::<IsNullExpr>().is_some_and(|it| self.cannot_fail(it.arg()));
        (!self.is_narrowed || is_light || matches!(self.program.levels[level], Level::Build(_))).then_some(input)
    }

    fn input(&mut self, expression: &Expression, kind: Kind) -> Option<Node> {
        let input = self.within_a_level(expression, kind)?;
        let is_it = |own: &Input| {
            (own.level, &own.columns, &own.expression) == (input.level, &input.columns, &input.expression)
        };
        let place = self.program.inputs.iter().position(is_it).unwrap_or(self.program.inputs.len());
        self.program.inputs.extend((place == self.program.inputs.len()).then_some(input));
        Some(Node::Input(place))
    }

    fn lower(&mut self, expression: &Expression) -> Option<Node> {
        let (kind, inputs) = (kind_of(&self.type_of(expression)?)?, self.program.inputs.len());
        self.operation(expression, kind).or_else(|| {
            self.program.inputs.truncate(inputs);
            self.input(expression, kind)
        })
    }

    fn operation(&mut self, expression: &Expression, kind: Kind) -> Option<Node> {
        if let Some(literal) = expression.downcast_ref::<Literal>() {
            let word = super::words::words(&literal.value().to_array().ok()?)?;
            Some(Node::Constant(kind, word.iter().next()?))
        } else if let Some(own) = expression.downcast_ref::<BinaryExpr>() {
            self.binary(own, &self.type_of(expression)?)
        } else if let Some(call) = expression.downcast_ref::<ScalarFunctionExpr>() {
            self.call(call)
        } else if let Some(cast) = expression.downcast_ref::<CastExpr>() {
            self.cast(cast.expr(), cast.cast_type())
        } else if let Some(not) = expression.downcast_ref::<NotExpr>() {
            Some(Node::Not(self.lower(not.arg())?.into()))
        } else if let Some(own) = expression.downcast_ref::<IsNullExpr>() {
            Some(Node::IsNull(self.lower(own.arg())?.into()))
        } else if let Some(own) = expression.downcast_ref::<IsNotNullExpr>() {
            Some(Node::Not(self.lower(&(Arc::new(IsNullExpr::new(own.arg().clone())) as _))?.into()))
        } else if let Some(own) = expression.downcast_ref::<NegativeExpr>() {
            (self.type_of(expression)? == DataType::Float64).then_some(())?;
            Some(Node::Negative(self.lower(own.arg())?.into()))
        } else if let Some(case) = expression.downcast_ref::<CaseExpr>().filter(|case| case.expr().is_none()) {
            let data_type = self.type_of(expression)?;
            let results = case.when_then_expr().iter().map(|(_, then)| then).chain(case.else_expr());
            results.into_iter().all(|result| self.type_of(result).as_ref() == Some(&data_type)).then_some(())?;
            let last = case.else_expr().map_or(Some(Node::Constant(kind, None)), |last| self.lower(last))?;
            let wrap =
                |rest, (when, then): &(_, _)| Some(Node::Case([self.lower(when)?, self.lower(then)?, rest].into()));
            case.when_then_expr().iter().rev().try_fold(last, wrap)
        } else {
            let list = expression.downcast_ref::<InListExpr>().filter(|list| list.len() <= 8)?;
            let data_type = self.type_of(list.expr()).filter(|it| kind_of(it) == Some(Kind::Int))?;
            let value = self.lower(list.expr())?;
            let mut any = Node::Constant(Kind::Bool, Some(0));
            for item in list.list() {
                (item.is::<Literal>() && self.type_of(item)? == data_type).then_some(())?;
                any = binary(Or, any, binary(Eq, value.clone(), self.lower(item)?));
            }
            Some(if list.negated() { Node::Not(any.into()) } else { any })
        }
    }

    fn call(&mut self, call: &ScalarFunctionExpr) -> Option<Node> {
        match (checked::operator_of(call.fun()), call.args()) {
            // The code gives up on any NaN whose sign would count.
            (None, [float]) if nan::is_one_nan(call.fun()) => self.lower(float),
            (Some(operator), [left, right]) => {
                let result = Node::Checked(operator, [self.lower(left)?, self.lower(right)?].into());
                self.program.is_scalar |= operator == Multiply;
                match call.return_type() {
                    DataType::Int64 => Some(result),
                    DataType::Int32 => Some(Node::Within(result.into(), 1 << 31)),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn binary(&mut self, own: &BinaryExpr, data_type: &DataType) -> Option<Node> {
        let (operator, types) = (*own.op(), [self.type_of(own.left())?, self.type_of(own.right())?]);
        let (left, right) = (self.lower(own.left())?, self.lower(own.right())?);
        let is_true = own.right().downcast_ref::<Literal>().is_some_and(|it| *it.value() == ScalarValue::from(true));
        match (operator, &types, data_type) {
            (
                Plus | Minus | Multiply,
                [DataType::Decimal128(_, one), DataType::Decimal128(_, other)],
                DataType::Decimal128(_, scale),
            ) => {
                self.program.is_scalar = true;
                let sides = match operator {
                    Multiply => (one + other == *scale).then_some([left, right])?,
                    _ => [self.scaled(left, scale - one)?, self.scaled(right, scale - other)?],
                };
                return Some(Node::Checked(operator, sides.into()));
            }
            _ if types[0] != types[1] => return None,
            (IsNotDistinctFrom, ..) if is_true => {
                return Some(Node::Case([left, right, Node::Constant(Kind::Bool, Some(0))].into()));
            }
            (And | Or, ..) | (Plus | Minus | Multiply | Divide, [DataType::Float64, _], _) => {}
            (Divide | Modulo, [DataType::Int64, _], _) => self.program.is_scalar = true,
            (Eq | NotEq | Lt | LtEq | Gt | GtEq, [own, _], _) if *own != DataType::Boolean => {}
            _ => return None,
        }
        Some(binary(operator, left, right))
    }

    fn scaled(&mut self, units: Node, more_digits: i8) -> Option<Node> {
        let factor = 10i64.checked_pow(more_digits.try_into().ok()?)?;
        self.program.is_scalar |= factor > 1;
        Some(if factor == 1 {
            units
        } else {
            Node::Checked(Multiply, [units, Node::Constant(Kind::Int, Some(factor))].into())
        })
    }

    fn cast(&mut self, value: &Expression, target: &DataType) -> Option<Node> {
        let source = self.type_of(value)?;
        let ((precision, scale), value) = (digits(&source)?, self.lower(value)?);
        match target {
            DataType::Float64 if source.is_integer() => Some(Node::ToFloat(value.into())),
            // Both numbers are exact as doubles, so their quotient is rounded once.
            DataType::Float64 if (0..=18).contains(&scale) => {
                let unit = Node::Constant(Kind::Float, Some((10i64.pow(scale as u32) as f64).to_bits() as i64));
                Some(binary(Divide, Node::ToFloat(Node::Within(value.into(), 1 << 53).into()), unit))
            }
            DataType::Int64 if source.is_integer() => Some(value),
            DataType::Int16 | DataType::Int32 => {
                (source.is_integer() && source.primitive_width() < target.primitive_width()).then_some(value)
            }
            DataType::Decimal128(wanted, wanted_scale) => {
                let (units, may_not_fit) =
                    (self.scaled(value, wanted_scale - scale)?, *wanted as i8 - wanted_scale < precision - scale);
                match 10i64.checked_pow((*wanted).into()) {
                    Some(limit) if may_not_fit => Some(Node::Within(units.into(), limit)),
                    _ => Some(units),
                }
            }
            _ => None,
        }
    }
}
