//! Catching values on their way into a format string, before they become text.
//!
//! `pipegen::write!` hands its destination a list of pieces. A pipe is reached through any `impl Write`, `dyn Write`
//! or `Box` with no change of signature: the pieces are put on offer in a thread-local, and an empty `write_fmt`
//! follows. Only references, boxes and our `BufWriter` pass that call on, so behind an adapter that counts or changes
//! bytes the offer stays untaken and the pieces are written as text.
//!
//! A `Display` impl is reached likewise: it is called with a `Formatter` whose address is on record, and
//! `pipegen::write!` on that very formatter goes straight to the destination.
//!
//! The large functions are inlined only in optimised builds. Elsewhere each copy would add to its caller's stack frame.

mod pen;

pub(crate) use pen::Pen;

use crate::number::{Number, Spelling};
use crate::string::{ASlice, AStr, AString, AVec, Part};
use crate::transfer::Export;
use crate::{cast, check};
use std::cell::Cell;
use std::fmt::{self, Display, Formatter};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{io, mem, ptr};

static CAPTURING: AtomicUsize = AtomicUsize::new(0);

/// Whether any export wants typed values. While none does, rewritten code formats as it always did.
#[inline(always)]
pub fn capturing() -> bool {
    CAPTURING.load(Relaxed) != 0
}

/// Keeps numbers unformatted for as long as it lives.
pub struct Capturing(());

impl Capturing {
    pub(crate) fn start() -> Self {
        CAPTURING.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Capturing {
    fn drop(&mut self) {
        CAPTURING.fetch_sub(1, Relaxed);
    }
}

/// A literal or a placeholder of a format string.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Text(&'a str),
    Char(char),
    Number(Number),
    /// A number, and how many spaces stand before and after it.
    Padded(Number, u8, u8),
    Typed(AStr<'a>),
    Other(&'a dyn Display),
}

impl<'a> Piece<'a> {
    /// `{}`
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn display<T: Display + ?Sized>(value: &'a &'a T) -> Self {
        let inner: &'a T = value;
        #[cfg(feature = "json")]
        if let Some(json) = cast::peel::<T, serde_json::Value>(inner) {
            return Self::Other(crate::json::Shown::of(json));
        }
        if let Some(number) = number_in(inner, Spelling::F64, Spelling::F32) {
            Self::Number(number)
        } else if let Some(c) = cast::peel::<T, char>(inner) {
            Self::Char(*c)
        } else if let Some(text) = cast::peel::<&T, &str>(value).or(cast::peel::<T, &str>(inner)) {
            Self::Text(text)
        } else if let Some(text) = cast::peel::<T, String>(inner) {
            Self::Text(text)
        } else if let Some(text) = cast::peel::<T, AString>(inner) {
            Self::Typed(text.as_str())
        } else if let Some(text) = cast::peel::<T, AStr<'a>>(inner) {
            Self::Typed(*text)
        } else {
            Self::Other(value)
        }
    }

    /// `{:?}`, if the value is a number.
    #[inline(always)]
    pub fn debug<T: ?Sized>(value: &T) -> Option<Self> {
        number_in(value, Spelling::F64_DEBUG, Spelling::F32_DEBUG).map(Self::Number)
    }

    /// `{:e}`, if the value is a float.
    #[inline(always)]
    pub fn exponent<T: ?Sized>(value: &T) -> Option<Self> {
        let number = number_in(value, Spelling::F64_EXPONENT, Spelling::F32_EXPONENT)?;
        matches!(number.spelling, Spelling::F64_EXPONENT | Spelling::F32_EXPONENT).then_some(Self::Number(number))
    }

    /// `{:0width}`, if the value is an integer.
    #[inline(always)]
    pub fn zeros<T: ?Sized>(value: &T, width: u8) -> Option<Self> {
        number_in(value, Spelling::F64, Spelling::F64)?.with_zeros(width).map(Self::Number)
    }

    /// This piece filled with spaces to `width`, if it is a number of known length.
    #[inline(always)]
    pub fn padded(self, width: u8, is_left_aligned: bool) -> Option<Self> {
        let Self::Number(number) = self else { return None };
        let spaces = width.saturating_sub(number.text_len()? as u8);
        Some(if is_left_aligned { Self::Padded(number, 0, spaces) } else { Self::Padded(number, spaces, 0) })
    }

    /// `{:.scale}`, if the value is a number.
    #[inline(always)]
    pub fn fixed<T: ?Sized>(value: &T, scale: usize) -> Option<Self> {
        let number = number_in(value, Spelling::F64, Spelling::F64)?;
        match number.spelling {
            Spelling::F64 => Number::fixed(f64::from_bits(number.bits), scale).map(Self::Number),
            _ => Some(Self::Number(number)),
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn number_in<T: ?Sized>(value: &T, double: Spelling, single: Spelling) -> Option<Number> {
    macro_rules! each {
        ($($($type:ty),* => |$found:ident| $number:expr;)*) => {$($(
            if let Some(&$found) = cast::peel::<T, $type>(value) {
                return $number;
            }
        )*)*};
    }
    each! {
        f64 => |found| Number::float(found, double);
        i64, i32, u32, i16, u16, i8, u8, isize => |found| Some(Number::int(found as i64));
        u64, usize => |found| Some(Number::uint(found as u64));
        f32 => |found| Number::float(found.into(), single);
        i128, u128 => |found| i64::try_from(found).ok().map(Number::int);
    }
    None
}

/// The widest padding is that of the longest width that the macros take as typed.
fn spaces(count: u8) -> &'static str {
    &"                                "[..usize::from(count)]
}

/// Something that takes numbers as they are: an export, or an `AString`.
pub(crate) trait Sink {
    fn text(&mut self, text: &str);

    fn number(&mut self, number: Number);

    /// Takes numbers and text in one step if it can, and otherwise none of them.
    #[inline(always)]
    fn try_all<const N: usize>(&mut self, _: [Result<Number, &[u8]>; N]) -> bool
    where
        Self: Sized,
    {
        false
    }

    /// Takes any piece but `Other`.
    #[inline(always)]
    fn piece(&mut self, piece: &Piece<'_>) {
        if let Piece::Number(number) = *piece {
            self.number(number);
        } else if let Piece::Text(text) = *piece {
            self.text(text);
        } else if let Piece::Char(c @ '\0'..='\x7F') = *piece {
            // SAFETY: an ASCII byte is a character.
            self.text(unsafe { std::str::from_utf8_unchecked(&[c as u8]) });
        } else {
            self.rare_piece(piece);
        }
    }

    #[inline(never)]
    fn rare_piece(&mut self, piece: &Piece<'_>) {
        match *piece {
            Piece::Number(number) => self.number(number),
            Piece::Padded(number, before, after) => {
                self.text(spaces(before));
                self.number(number);
                self.text(spaces(after));
            }
            Piece::Text(text) => self.text(text),
            Piece::Char(c) => self.text(c.encode_utf8(&mut [0; 4])),
            Piece::Typed(view) => self.view(view),
            Piece::Other(_) => unreachable!("only a formatter can take this piece"),
        }
    }

    fn view(&mut self, view: AStr<'_>) {
        if view.was_spelled() {
            return self.text(view.text());
        }
        view.for_each_part(|text, number| {
            if !text.is_empty() {
                self.text(text);
            }
            number.into_iter().for_each(|number| self.number(number));
        });
    }
}

impl Sink for AString {
    #[inline]
    fn text(&mut self, text: &str) {
        self.push_str(text);
    }

    #[inline]
    fn number(&mut self, number: Number) {
        self.push_number(number);
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn pour<S: Sink + 'static>(sink: &mut S, pieces: &[Piece<'_>]) -> fmt::Result {
    // Written out, so that what is known of each piece where it is made is still known here.
    macro_rules! each {
        ($($index:literal)*) => {$(
            let Some(piece) = pieces.get($index) else { return Ok(()) };
            pour_one(sink, piece)?;
        )*};
    }
    each!(0 1 2 3);
    for piece in &pieces[4..] {
        pour_one(sink, piece)?;
    }
    Ok(())
}

/// Pours a few numbers and separators in one step, where the pieces are known as the engine is compiled.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn try_pour(sink: &mut impl Sink, pieces: &[Piece<'_>]) -> bool {
    static ASCII: [u8; 128] = {
        let (mut all, mut byte) = ([0; 128], 0);
        while byte < 128 {
            (all[byte], byte) = (byte as u8, byte + 1);
        }
        all
    };
    macro_rules! part {
        ($piece:ident) => {
            match *$piece {
                Piece::Number(number) => Ok(number),
                Piece::Text(text) => Err(text.as_bytes()),
                Piece::Char(c @ '\0'..='\x7F') => Err(std::slice::from_ref(&ASCII[c as usize])),
                _ => return false,
            }
        };
    }
    match pieces {
        [a, b] => sink.try_all([part!(a), part!(b)]),
        [a, b, c] => sink.try_all([part!(a), part!(b), part!(c)]),
        [a, b, c, d] => sink.try_all([part!(a), part!(b), part!(c), part!(d)]),
        _ => false,
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn pour_one<S: Sink + 'static>(sink: &mut S, piece: &Piece<'_>) -> fmt::Result {
    match piece {
        Piece::Other(value) => return pour_display(sink, value),
        simple => sink.piece(simple),
    }
    Ok(())
}

/// The formatter that writes straight to a sink, and that sink.
struct Root {
    formatter: *const (),
    sink: *mut dyn Sink,
    is_export: bool,
}

thread_local! {
    static ROOT: Cell<*const Root> = const { Cell::new(ptr::null()) };
    static OFFER: Cell<*const [Piece<'static>]> = const { Cell::new(NO_OFFER) };
}

const NO_OFFER: *const [Piece<'static>] = ptr::slice_from_raw_parts(ptr::null(), 0);

#[inline(always)]
fn rooted(sink: *mut dyn Sink, is_export: bool, value: &dyn Display, f: &mut Formatter<'_>) -> fmt::Result {
    struct Restore(*const Root);
    impl Drop for Restore {
        #[inline(always)]
        fn drop(&mut self) {
            ROOT.with(|cell| cell.set(self.0));
        }
    }
    let root = Root { formatter: ptr::from_ref(f).cast(), sink, is_export };
    let _outer = Restore(ROOT.replace(&root));
    value.fmt(f)
}

#[inline(always)]
fn pour_display<S: Sink + 'static>(sink: &mut S, value: &&dyn Display) -> fmt::Result {
    struct Writer<S>(*mut S);
    impl<S: Sink> fmt::Write for Writer<S> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            // SAFETY: the sink is borrowed for all of `pour_display`, and no reference to it outlives a call.
            unsafe { (*self.0).text(text) };
            Ok(())
        }
    }

    // Thin pointers: copying a wide one that was just stored stalls the processor.
    struct Rooted<'a, S>(&'a &'a dyn Display, *mut S);
    impl<S: Sink + 'static> Display for Rooted<'_, S> {
        fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
            rooted(self.1, false, *self.0, f)
        }
    }

    if let Some(export) = cast::peel_mut::<S, Export>(sink) {
        return Pen::write(export, |export, f| rooted(export, true, *value, f));
    }
    let sink: *mut S = sink;
    fmt::write(&mut Writer(sink), format_args!("{}", Rooted(value, sink)))
}

/// The sink behind `f`, if nothing stands between the two. Such a formatter has the default options.
#[inline(always)]
fn sink_behind(f: &Formatter<'_>) -> Option<(*mut dyn Sink, bool)> {
    // SAFETY: a root on record lies in a frame further up this thread's stack.
    let root = unsafe { ROOT.get().as_ref() }.filter(|root| ptr::eq(root.formatter, ptr::from_ref(f).cast()))?;
    Some((root.sink, root.is_export))
}

/// The work is kept out of line, so that a `Display` impl stays as light as it was while no pipe is open.
#[inline(always)]
pub(crate) fn pour_into_formatter(f: &mut Formatter<'_>, pieces: &[Piece<'_>]) -> fmt::Result {
    match pieces {
        [Piece::Number(number)] => pour_number(f, *number),
        [Piece::Number(a), Piece::Text(text), Piece::Number(b)] if text.len() == 1 => {
            pour_joined(f, *a, text.as_bytes()[0]).and_then(|()| pour_number(f, *b))
        }
        [Piece::Number(a), Piece::Text(first), Piece::Number(b), Piece::Text(second), Piece::Number(c)]
            if first.len() == 1 && second.len() == 1 =>
        {
            pour_joined(f, *a, first.as_bytes()[0])?;
            pour_joined(f, *b, second.as_bytes()[0]).and_then(|()| pour_number(f, *c))
        }
        _ => pour_pieces(f, pieces),
    }
}

#[inline(never)]
fn pour_number(f: &mut Formatter<'_>, number: Number) -> fmt::Result {
    match sink_behind(f) {
        // SAFETY: the root's sink is borrowed while the root is on record, and the flag says that it is an export.
        Some((sink, true)) => unsafe { (*sink.cast::<Export>()).number(number) },
        Some((sink, false)) => unsafe { (*sink).number(number) },
        None => return number.spell(f),
    }
    Ok(())
}

/// A part of a date, a time or an amount, with the ASCII sign that follows it.
#[inline(never)]
fn pour_joined(f: &mut Formatter<'_>, number: Number, sign: u8) -> fmt::Result {
    // SAFETY: as in `pour_number`.
    if sink_behind(f).is_some_and(|(sink, is_export)| {
        is_export && unsafe { (*sink.cast::<Export>()).try_all([Ok(number), Err(&[sign])]) }
    }) {
        return Ok(());
    }
    pour_pieces(f, &[Piece::Number(number), Piece::Char(sign.into())])
}

#[inline(never)]
fn pour_pieces(f: &mut Formatter<'_>, pieces: &[Piece<'_>]) -> fmt::Result {
    let Some((sink, is_export)) = sink_behind(f) else { return write!(f, "{}", AsText(pieces)) };
    for piece in pieces {
        // SAFETY: the root's sink is borrowed while the root is on record, and no reference to it outlives a call.
        unsafe {
            match *piece {
                Piece::Other(value) => value.fmt(f)?,
                _ if is_export => (*sink.cast::<Export>()).piece(piece),
                _ => (*sink).piece(piece),
            }
        }
    }
    Ok(())
}

#[inline(always)]
fn witness_display<T: Display + ?Sized>(value: &&T) {
    if check::checking() {
        check::witness(Piece::display(value), value);
    }
}

/// `Display::fmt(value, f)` that lets a number reach a pipe unformatted.
#[inline]
pub fn display<T: Display + ?Sized>(value: &T, f: &mut Formatter<'_>) -> fmt::Result {
    if capturing() && sink_behind(f).is_some() {
        witness_display(&value);
        return pour_into_formatter(f, &[Piece::display(&value)]);
    }
    value.fmt(f)
}

/// Pieces as the standard macros would have written them. It must be formatted with a bare `{}`.
pub(crate) struct AsText<'a>(pub &'a [Piece<'a>]);

impl Display for AsText<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|piece| match piece {
            Piece::Text(text) => f.write_str(text),
            Piece::Char(c) => c.fmt(f),
            Piece::Number(number) => number.spell(f),
            Piece::Padded(number, before, after) => {
                f.write_str(spaces(*before)).and_then(|()| number.spell(f)).and_then(|()| f.write_str(spaces(*after)))
            }
            Piece::Typed(view) => view.parts().try_for_each(|part| match part {
                Part::Text(text) => f.write_str(text),
                Part::Number(number, _) => number.spell(f),
            }),
            Piece::Other(value) => value.fmt(f),
        })
    }
}

/// Offers pieces to whatever `out` passes an empty `write_fmt` on to. `None` if no pipe took them.
#[inline(always)]
pub(crate) fn offer<W: io::Write + ?Sized>(out: &mut W, pieces: &[Piece<'_>]) -> Option<io::Result<()>> {
    struct Withdraw;
    impl Drop for Withdraw {
        #[inline(always)]
        fn drop(&mut self) {
            OFFER.with(|cell| cell.set(NO_OFFER));
        }
    }
    // SAFETY: only the lifetime changes, and the offer is withdrawn before it ends.
    OFFER.with(|cell| cell.set(unsafe { mem::transmute::<&[Piece<'_>], *const [Piece<'static>]>(pieces) }));
    let _withdraw = Withdraw;
    let result = out.write_fmt(format_args!(""));
    (OFFER.get().is_null() || result.is_err()).then_some(result)
}

/// Runs `take` on the pieces on offer, if `arguments` is the empty call that announces some.
#[inline(always)]
pub(crate) fn accept<R>(arguments: &fmt::Arguments<'_>, take: impl FnOnce(&[Piece<'_>]) -> R) -> Option<R> {
    if arguments.as_str() != Some("") {
        return None;
    }
    // SAFETY: an offer that is not null belongs to a call of `offer` further up this thread's stack.
    unsafe { OFFER.replace(NO_OFFER).as_ref() }.map(take)
}

/// The destinations of `pipegen::write!` that take bytes.
pub trait IoDestination: io::Write {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pipegen_write(&mut self, pieces: &[Piece<'_>]) -> io::Result<()> {
        if let Some(export) = crate::handle::export_in(self) {
            return export.write_known_pieces(pieces);
        }
        if let Some(bytes) = cast::peel_mut::<Self, AVec>(self) {
            return pour(bytes, pieces).map_err(io::Error::other);
        }
        crate::handle::offer_to_file(self, pieces)
            .or_else(|| offer(self, pieces))
            .unwrap_or_else(|| self.write_fmt(format_args!("{}", AsText(pieces))))
    }
}

impl<W: io::Write + ?Sized> IoDestination for W {}

/// The destinations of `pipegen::write!` that take strings.
pub trait FmtDestination: fmt::Write {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pipegen_write(&mut self, pieces: &[Piece<'_>]) -> fmt::Result {
        if let Some(f) = cast::peel_mut::<Self, Formatter<'_>>(self) {
            return pour_into_formatter(f, pieces);
        }
        match cast::peel_mut::<Self, AString>(self) {
            Some(string) => pour(string, pieces),
            None => self.write_fmt(format_args!("{}", AsText(pieces))),
        }
    }
}

impl<W: fmt::Write + ?Sized> FmtDestination for W {}

#[inline]
pub fn collect(pieces: &[Piece<'_>]) -> AString {
    let mut string = AString::new();
    pour(&mut string, pieces).expect("a formatting trait implementation returned an error");
    string
}

/// What a `Display` impl wrote. One number stays apart: moving a string that was just filled stalls the processor.
struct Gathered {
    lone: Option<Number>,
    text: Option<AString>,
}

impl Gathered {
    fn whole(&mut self) -> &mut AString {
        let lone = self.lone.take();
        self.text.get_or_insert_with(|| lone.map_or_else(AString::new, AString::lone))
    }
}

impl Sink for Gathered {
    fn text(&mut self, text: &str) {
        self.whole().push_str(text);
    }

    fn number(&mut self, number: Number) {
        if self.lone.is_none() && self.text.is_none() {
            self.lone = Some(number);
        } else {
            self.whole().push_number(number);
        }
    }
}

/// `value.to_string()` that keeps numbers unformatted while an export is open.
#[inline]
pub fn to_astring<T: Display + ?Sized>(value: &T) -> AString {
    if capturing() {
        witness_display(&value);
        match Piece::display(&value) {
            Piece::Number(number) => AString::lone(number),
            Piece::Other(value) => {
                let mut gathered = Gathered { lone: None, text: None };
                pour_display(&mut gathered, &value).expect("a formatting trait implementation returned an error");
                match gathered.lone {
                    Some(number) => AString::lone(number),
                    None => gathered.text.unwrap_or_default(),
                }
            }
            other => collect(&[other]),
        }
    } else if let Piece::Other(_) = Piece::display(&value) {
        let mut text = String::with_capacity(AString::FIRST_CAPACITY);
        fmt::Write::write_fmt(&mut text, format_args!("{value}")).expect("a Display implementation returned an error");
        text.into()
    } else {
        value.to_string().into()
    }
}

/// A string's bytes if it is ordinary text, and otherwise the piece to write it as.
#[inline(always)]
pub fn bytes_or_typed<'a>(string: impl Into<ASlice<'a>>) -> Result<&'a [u8], Piece<'a>> {
    string.into().plain_or_typed().map_err(Piece::Typed)
}
