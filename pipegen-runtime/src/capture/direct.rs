//! The quick way through a `Display` impl: the copy of its body that `#[pipegen::typed]` makes.
//!
//! A `Formatter` costs three indirect calls for each value. The copy takes a [`Direct`] instead, and costs one. Generic
//! code cannot ask whether a type has such a copy, so the impl offers it when it first runs, under the type's id.

use pipegen_pipe::mode::capturing;
use std::any::TypeId;
use std::fmt::{self, Display};
use std::hash::{Hash, Hasher};
use std::sync::OnceLock;

use super::sink::{Direct, Sink};

type Body<T> = fn(&T, &mut Direct<'_>) -> fmt::Result;

/// A body whose type is forgotten.
type AnyBody = unsafe fn(*const (), &mut Direct<'_>) -> fmt::Result;

struct Offer {
    id: TypeId,
    body: AnyBody,
    /// Whether the id is that of a reference to what the body takes.
    is_for_reference: bool,
}

/// Of two types that want one slot, the second keeps its `Formatter`.
static OFFERS: [OnceLock<Offer>; 1024] = [const { OnceLock::new() }; 1024];

/// An id is a hash already. Taking it as it is lets the compiler work out each slot.
struct LastWord(u64);

impl Hasher for LastWord {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, _: &[u8]) {}

    #[inline(always)]
    fn write_u64(&mut self, word: u64) {
        self.0 = word;
    }
}

#[inline(always)]
fn slot_for(id: TypeId) -> &'static OnceLock<Offer> {
    let mut hasher = LastWord(0);
    id.hash(&mut hasher);
    &OFFERS[hasher.0 as usize % OFFERS.len()]
}

/// `body` must write what the `Display` impl of `T` does.
#[inline(always)]
pub fn offer_direct<T: ?Sized>(body: Body<&T>) {
    if capturing() {
        // SAFETY: a thin reference and a pointer are passed alike. `Shown::write_directly` passes only a `&&T`.
        let body = unsafe { std::mem::transmute::<Body<&T>, AnyBody>(body) };
        offer([typeid::of::<&T>(), typeid::of::<&&T>()], body);
    }
}

#[cold]
fn offer(ids: [TypeId; 2], body: AnyBody) {
    for (id, is_for_reference) in ids.into_iter().zip([false, true]) {
        slot_for(id).get_or_init(|| Offer { id, body, is_for_reference });
    }
}

/// A value that is shown with `{}`, and the id of its type.
#[derive(Clone, Copy)]
pub struct Shown<'a> {
    value: &'a dyn Display,
    id: fn() -> TypeId,
}

impl<'a> Shown<'a> {
    #[inline(always)]
    pub fn new<T: Display>(value: &'a T) -> Self {
        Self { value, id: typeid::of::<T> }
    }

    #[inline(always)]
    pub fn value(self) -> &'a dyn Display {
        self.value
    }

    /// `None`, with nothing written, unless the type has offered a copy.
    #[inline(always)]
    pub(super) fn write_directly(self, sink: &mut impl Sink) -> Option<fmt::Result> {
        let id = (self.id)();
        let offer = slot_for(id).get().filter(|offer| offer.id == id)?;
        let value = std::ptr::from_ref(self.value).cast::<()>();
        // SAFETY: the id shows that the value is the `&T` that the body takes a reference to, or is such a reference.
        // Its lifetimes may differ from those of the offer, but one impl, and so one body, serves them all.
        Some(unsafe { (offer.body)(if offer.is_for_reference { *value.cast() } else { value }, &mut sink.direct()) })
    }
}
