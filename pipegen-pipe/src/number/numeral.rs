//! A number written in the plainest way: a minus or no sign, no zeros in front, and perhaps a point with digits after it.

const LONGEST: usize = 32;

/// The lengths of its parts.
#[derive(Clone, Copy)]
pub struct Numeral {
    pub sign: u8,
    pub whole: u8,
    pub scale: u8,
}

#[inline(always)]
fn count_digits(text: &[u8]) -> usize {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let mut count = 0;
    while let Some(word) = text[count..].first_chunk() {
        let values = u64::from_le_bytes(*word) ^ (0x30 * ONES);
        let others = (values | ((values & (0x7F * ONES)) + 0x76 * ONES)) & (0x80 * ONES);
        if others != 0 {
            return count + others.trailing_zeros() as usize / 8;
        }
        count += 8;
    }
    count + text[count..].iter().take_while(|byte| byte.is_ascii_digit()).count()
}

impl Numeral {
    #[inline(always)]
    pub fn starting(text: &[u8]) -> Option<Self> {
        let sign = usize::from(*text.first()? == b'-');
        let whole = count_digits(&text[sign..]);
        let scale = if let [b'.', fraction @ ..] = &text[sign + whole..] { count_digits(fraction) } else { 0 };
        let is_plain = whole == 1 || whole > 1 && text[sign] != b'0';
        (is_plain && sign + whole + scale < LONGEST).then_some(Self {
            sign: sign as u8,
            whole: whole as u8,
            scale: scale as u8,
        })
    }

    #[inline(always)]
    #[expect(clippy::len_without_is_empty, reason = "a numeral has a digit")]
    pub fn len(self) -> usize {
        usize::from(self.sign + self.whole + self.scale) + usize::from(self.scale > 0)
    }
}
