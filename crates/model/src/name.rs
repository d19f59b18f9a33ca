use std::{borrow::Borrow, fmt, str::FromStr};

use smol_str::SmolStr;

use crate::{Invalid, limits::NAME_BYTES, text::json_as_text};

/// The name of an interface, a tunnel or a context: letters, digits and `-_./:@+`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(SmolStr);

json_as_text!(Name, "a name of letters, digits and -_./:@+");

impl Name {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Name {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Invalid::unless((1..=NAME_BYTES).contains(&text.len()), || {
            format!("a name has 1 to {NAME_BYTES} bytes, not {}", text.len())
        })?;
        let allowed = |c: char| c.is_alphanumeric() || "-_./:@+".contains(c);
        Invalid::unless(text.chars().all(allowed), || {
            format!("{text:?} is not a name: use letters, digits and -_./:@+")
        })?;
        Ok(Self(text.into()))
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}
