//! The top levels, whose nodes are few enough to have every step spelled out.

use std::sync::Arc;

use super::level::{Level, Prefixes};
use crate::Route;

/// Steps are shared in groups. Else the copy of a node would count a reference in each of 256 children, all of them
/// outside the cache, and scattered changes would take longer the fuller the table is.
const GROUP: usize = 16;

/// A node's answers for one value of the byte.
#[derive(Clone)]
pub(super) struct Step<C> {
    pub(super) route: Route,
    pub(super) child: Option<Arc<C>>,
}

#[derive(Clone)]
pub(super) struct Dense<C> {
    groups: [Arc<[Step<C>; GROUP]>; 256 / GROUP],
    prefixes: Prefixes,
    children: usize,
    routes_stale: bool,
    /// For each group, a bit for each child that is to be refreshed.
    stale_children: [u16; 256 / GROUP],
}

impl<C> Default for Dense<C> {
    fn default() -> Self {
        let empty = Arc::new(std::array::from_fn(|_| Step { route: Route::NONE, child: None }));
        Self {
            groups: std::array::from_fn(|_| Arc::clone(&empty)),
            prefixes: Prefixes::default(),
            children: 0,
            routes_stale: false,
            stale_children: Default::default(),
        }
    }
}

impl<C: Level> Dense<C> {
    #[inline(always)]
    pub(super) fn step(&self, byte: u8) -> &Step<C> {
        &self.groups[usize::from(byte) / GROUP][usize::from(byte) % GROUP]
    }

    fn step_mut(&mut self, byte: u8) -> &mut Step<C> {
        &mut Arc::make_mut(&mut self.groups[usize::from(byte) / GROUP])[usize::from(byte) % GROUP]
    }
}

impl<C: Level> Level for Dense<C> {
    fn get(&self, address: &[u8], bits: u8) -> Option<Route> {
        let (&byte, rest) = address.split_first()?;
        if bits <= 8 { self.prefixes.get(byte, bits) } else { self.step(byte).child.as_ref()?.get(rest, bits - 8) }
    }

    fn replace(&mut self, address: &[u8], bits: u8, value: Option<Route>) -> Option<Route> {
        let (&byte, rest) = address.split_first()?;
        if bits <= 8 {
            self.routes_stale = true;
            return self.prefixes.replace(byte, bits, value);
        }
        self.stale_children[usize::from(byte) / GROUP] |= 1 << (usize::from(byte) % GROUP);
        self.children += usize::from(self.step(byte).child.is_none());
        let child = &mut self.step_mut(byte).child;
        let old = Arc::make_mut(child.get_or_insert_default()).replace(rest, bits - 8, value);
        self.children -= usize::from(child.take_if(|child| child.is_empty()).is_some());
        old
    }

    fn refresh(node: &mut Arc<Self>) {
        if !node.routes_stale && node.stale_children == [0; 256 / GROUP] {
            return;
        }
        let node = Arc::make_mut(node);
        let stale = node.groups.iter_mut().zip(std::mem::take(&mut node.stale_children));
        for (group, stale) in stale.filter(|(_, stale)| *stale != 0) {
            let steps = Arc::make_mut(group).iter_mut().enumerate().filter(|(place, _)| stale >> place & 1 == 1);
            steps.filter_map(|(_, step)| step.child.as_mut()).for_each(C::refresh);
        }
        if std::mem::take(&mut node.routes_stale) {
            for (byte, route) in (0..=255).zip(node.prefixes.best()) {
                if node.step(byte).route != route {
                    node.step_mut(byte).route = route;
                }
            }
        }
    }

    fn is_empty(&self) -> bool {
        self.children == 0 && self.prefixes.is_empty()
    }
}
