//! Tunnels and interfaces in calls. The file keeps them by name; a list gives each a `name` key.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer, StringDeserializer};
use serde::de::{DeserializeSeed, Error as _, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::Name;

/// What names a tunnel or an interface. Other keys are ignored, so that a whole entry names itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(expecting = "an object with `name`")]
pub struct NameKey {
    pub name: Name,
}

/// An entry with its name among its keys.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "Named{T}")]
pub struct Named<T> {
    pub name: Name,
    #[serde(flatten)]
    pub value: T,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `entries`", bound(deserialize = "T: Deserialize<'de>"))]
#[schemars(rename = "NamedEntries{T}")]
pub struct NamedEntries<T> {
    /// A list, or an object by name as in the file.
    #[serde(deserialize_with = "list_or_object")]
    #[schemars(with = "ListOrObject<T>")]
    pub entries: Vec<Named<T>>,
}

#[derive(JsonSchema)]
#[schemars(untagged, inline)]
#[expect(dead_code, reason = "only its schema is used")]
enum ListOrObject<T> {
    List(Vec<Named<T>>),
    Object(BTreeMap<Name, T>),
}

fn list_or_object<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Vec<Named<T>>, D::Error> {
    struct Either<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
        type Value = Vec<Named<T>>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a list of entries with `name`, or an object of entries by name")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
            Vec::deserialize(SeqAccessDeserializer::new(list))
        }

        fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Self::Value, A::Error> {
            let entries = std::iter::from_fn(|| object.next_entry().transpose());
            entries.map(|entry| entry.map(|(name, value)| Named { name, value })).collect()
        }
    }

    from.deserialize_any(Either(PhantomData))
}

// `flatten` would let unknown keys through, so `name` is picked out by hand.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for Named<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Object<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Object<T> {
            type Value = Named<T>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an entry with `name`")
            }

            fn visit_map<A: MapAccess<'de>>(self, object: A) -> Result<Named<T>, A::Error> {
                let mut name = None;
                let value = T::deserialize(MapAccessDeserializer::new(WithoutName { object, name: &mut name }))?;
                Ok(Named { name: name.ok_or_else(|| A::Error::missing_field("name"))?, value })
            }
        }

        from.deserialize_map(Object(PhantomData))
    }
}

struct WithoutName<'a, A> {
    object: A,
    name: &'a mut Option<Name>,
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for WithoutName<'_, A> {
    type Error = A::Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, A::Error> {
        while let Some(key) = self.object.next_key::<String>()? {
            if key != "name" {
                return seed.deserialize(StringDeserializer::new(key)).map(Some);
            }
            if self.name.replace(self.object.next_value()?).is_some() {
                return Err(A::Error::duplicate_field("name"));
            }
        }
        Ok(None)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.object.next_value_seed(seed)
    }
}
