//! The top levels, whose nodes are few enough to have every step spelled out.

use std::ptr::NonNull;
use std::sync::Arc;

use super::byte_set::ByteSet;
use super::level::{ALL_BYTES, Level, Prefixes};
use crate::Route;

/// Children are owned in groups. Else the copy of a node would count a reference in each of 256 children, all of them
/// outside the cache, and scattered changes would take longer the fuller the table is.
const GROUP: usize = 16;

/// A node's answers for one value of the byte.
#[derive(Clone)]
struct Step<C> {
    route: Route,
    /// What `groups` has. A lookup that went through those would miss the TLB once more.
    child: Option<NonNull<C>>,
}

// SAFETY: the pointer stands for a shared reference.
unsafe impl<C: Sync> Send for Step<C> {}
// SAFETY: as above.
unsafe impl<C: Sync> Sync for Step<C> {}

#[derive(Clone)]
pub(super) struct Dense<C> {
    steps: [Step<C>; 256],
    groups: [Arc<[Option<Arc<C>>; GROUP]>; 256 / GROUP],
    has_child: ByteSet,
    prefixes: Prefixes,
    routes_stale: bool,
    /// The bytes whose children are to be refreshed.
    stale_children: ByteSet,
}

impl<C> Default for Dense<C> {
    fn default() -> Self {
        let empty = Arc::new([const { None }; GROUP]);
        Self {
            steps: [const { Step { route: Route::NONE, child: None } }; 256],
            groups: std::array::from_fn(|_| Arc::clone(&empty)),
            has_child: ByteSet::default(),
            prefixes: Prefixes::default(),
            routes_stale: false,
            stale_children: ByteSet::default(),
        }
    }
}

impl<C: Level> Dense<C> {
    /// The best of the prefixes that end here, and the node for longer ones.
    #[inline(always)]
    pub(super) fn step(&self, byte: u8) -> (&Route, Option<&C>) {
        let Step { route, child } = &self.steps[usize::from(byte)];
        // SAFETY: `edit_child` keeps the pointer equal to an `Arc` in our `groups`. Whoever shares that group or
        // child copies it before changing it, and we change neither while this borrow lasts.
        (route, child.map(|child| unsafe { child.as_ref() }))
    }

    /// The only way to change `groups`.
    fn edit_child<T>(&mut self, byte: u8, edit: impl FnOnce(&mut Option<Arc<C>>) -> T) -> T {
        let place = usize::from(byte);
        let (step, child) =
            (&mut self.steps[place], &mut Arc::make_mut(&mut self.groups[place / GROUP])[place % GROUP]);
        step.child = None;
        let result = edit(child);
        step.child = child.as_ref().and_then(|child| NonNull::new(Arc::as_ptr(child).cast_mut()));
        self.has_child.set(byte, child.is_some());
        result
    }
}

impl<C: Level> Level for Dense<C> {
    fn get(&self, address: &[u8], bits: u8) -> Option<Route> {
        let (&byte, rest) = address.split_first()?;
        if bits <= 8 { self.prefixes.get(byte, bits) } else { self.step(byte).1?.get(rest, bits - 8) }
    }

    fn replace(&mut self, address: &[u8], bits: u8, value: Option<Route>) -> Option<Route> {
        let (&byte, rest) = address.split_first()?;
        if bits <= 8 {
            self.routes_stale = true;
            return self.prefixes.replace(byte, bits, value);
        }
        self.stale_children.set(byte, true);
        self.edit_child(byte, |child| {
            let old = Arc::make_mut(child.get_or_insert_default()).replace(rest, bits - 8, value);
            child.take_if(|child| child.is_empty());
            old
        })
    }

    fn refresh(node: &mut Arc<Self>) {
        if !node.routes_stale && node.stale_children.len() == 0 {
            return;
        }
        let node = Arc::make_mut(node);
        for byte in std::mem::take(&mut node.stale_children).members() {
            node.edit_child(byte, |child| child.iter_mut().for_each(C::refresh));
        }
        if std::mem::take(&mut node.routes_stale) {
            node.steps.iter_mut().zip(node.prefixes.best(ALL_BYTES)).for_each(|(step, route)| step.route = route);
        }
    }

    fn is_empty(&self) -> bool {
        self.prefixes.is_empty() && self.has_child.len() == 0
    }
}
