//! The unsettled deliveries of one session in one direction, in the order of their ids.

use std::collections::VecDeque;
use std::ops::Range;

use crate::switch::link::LinkId;
use crate::wire::DeliveryId;

#[cfg(test)]
mod tests;

/// Shorter tables are not worth compacting or shrinking.
const SHORT: usize = 64;

#[derive(Debug, Clone, Copy)]
pub(in crate::switch) struct Delivery {
    pub link: LinkId,
    /// The link at the other end of its way through the gateway, once that is known.
    pub across: Option<LinkId>,
    /// Its id on that link's session, once it has one.
    pub twin: Option<DeliveryId>,
    /// Its sender has been told an outcome.
    pub decided: bool,
}

impl Delivery {
    #[inline(always)]
    pub fn joined(link: LinkId, across: LinkId, twin: DeliveryId) -> Self {
        Self { link, across: Some(across), twin: Some(twin), decided: false }
    }
}

#[derive(Debug, Default)]
pub(in crate::switch) struct Unsettled {
    /// Ids are widened so that they never wrap. A settled delivery leaves a gap for a while.
    slots: VecDeque<(u64, Option<Delivery>)>,
    gaps: usize,
    /// Deliveries whose link has gone, and that nobody may ever settle.
    abandoned: usize,
}

impl Unsettled {
    /// False if the id is that of the delivery before it.
    #[inline(always)]
    #[must_use]
    pub fn push(&mut self, id: DeliveryId, delivery: Delivery) -> bool {
        let widened = match self.slots.back() {
            Some(&(latest, _)) if narrow(latest) == id => return false,
            Some(&(latest, _)) => latest + u64::from(id.since(narrow(latest))),
            None => 1 << 32 | u64::from(id.0),
        };
        self.slots.push_back((widened, Some(delivery)));
        true
    }

    pub fn get(&self, id: DeliveryId) -> Option<&Delivery> {
        self.slots[self.position(id)?].1.as_ref()
    }

    #[inline]
    pub fn get_mut(&mut self, id: DeliveryId) -> Option<&mut Delivery> {
        let position = self.position(id)?;
        self.slots[position].1.as_mut()
    }

    #[inline]
    pub fn remove(&mut self, id: DeliveryId) -> Option<Delivery> {
        let removed = self.take_at(self.position(id)?);
        self.tidy();
        removed
    }

    /// Where the deliveries from `first` to `last` are, until the next [`Self::tidy`].
    #[inline]
    pub fn positions(&self, first: DeliveryId, last: DeliveryId) -> Range<usize> {
        let span = last.since(first);
        match self.widen(first) {
            Some(first) if span <= i32::MAX as u32 => {
                self.search(first)..self.search(first + u64::from(span) + 1)
            }
            _ => 0..0,
        }
    }

    #[inline]
    pub fn at(&self, position: usize) -> Option<(DeliveryId, Delivery)> {
        let &(id, delivery) = self.slots.get(position)?;
        Some((narrow(id), delivery?))
    }

    #[inline]
    pub fn take_at(&mut self, position: usize) -> Option<Delivery> {
        let taken = self.slots.get_mut(position)?.1.take();
        self.gaps += usize::from(taken.is_some());
        taken
    }

    /// The first of these deliveries, if they all took one way, with ids in a row at both its ends.
    #[inline]
    pub fn uniform(&self, positions: Range<usize>) -> Option<Delivery> {
        let (start, first) = *self.slots.get(positions.start).filter(|_| !positions.is_empty())?;
        let (first, mut twin) = (first?, first?.twin?);
        for (expected, (id, delivery)) in (start..).zip(self.slots.range(positions)) {
            let delivery = delivery.as_ref().filter(|_| *id == expected)?;
            if (delivery.link, delivery.across, delivery.twin)
                != (first.link, first.across, Some(twin))
            {
                return None;
            }
            twin = twin.next();
        }
        Some(first)
    }

    /// Removes deliveries with no gap between them.
    #[inline]
    pub fn remove_all(&mut self, positions: Range<usize>) {
        if positions.start == 0 {
            self.slots.drain(positions);
        } else {
            self.gaps += positions.len();
            self.slots.range_mut(positions).for_each(|slot| slot.1 = None);
        }
        self.tidy();
    }

    /// Closes gaps, so that one old delivery does not keep all that followed it.
    #[inline]
    pub fn tidy(&mut self) {
        while matches!(self.slots.front(), Some((_, None))) {
            self.slots.pop_front();
            self.gaps -= 1;
        }
        if self.gaps > SHORT && self.gaps > self.slots.len() / 2 {
            self.retain(|_| true);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Delivery> {
        self.slots.iter().filter_map(|(_, delivery)| delivery.as_ref())
    }

    /// Notes that `count` deliveries have lost their link. They are swept out together, so that
    /// ending many links does not walk the table once for each.
    pub fn abandon(&mut self, count: usize, has_link: impl Fn(&Delivery) -> bool) {
        self.abandoned += count;
        if self.abandoned * 2 >= self.slots.len() - self.gaps {
            self.abandoned = 0;
            self.retain(has_link);
        }
    }

    /// Gives back the memory of a burst that has passed.
    pub fn shrink(&mut self) {
        if self.slots.capacity() > 4 * self.slots.len().max(SHORT) {
            self.slots.shrink_to(2 * self.slots.len());
        }
    }

    fn retain(&mut self, keep: impl Fn(&Delivery) -> bool) {
        self.slots.retain(|(_, delivery)| delivery.as_ref().is_some_and(&keep));
        self.gaps = 0;
        self.shrink();
    }

    #[inline]
    fn position(&self, id: DeliveryId) -> Option<usize> {
        let id = self.widen(id)?;
        let position = self.search(id);
        self.slots.get(position).filter(|slot| slot.0 == id).map(|_| position)
    }

    #[inline]
    fn widen(&self, id: DeliveryId) -> Option<u64> {
        let &(latest, _) = self.slots.back()?;
        Some(latest - u64::from(narrow(latest).since(id)))
    }

    /// The first position whose id is at least `id`.
    #[inline]
    fn search(&self, id: u64) -> usize {
        let Some(&(latest, _)) = self.slots.back().filter(|slot| slot.0 >= id) else {
            return self.slots.len();
        };
        // Ids are usually consecutive.
        let guess = (self.slots.len() - 1).wrapping_sub((latest - id) as usize);
        match self.slots.get(guess) {
            Some(slot) if slot.0 == id => guess,
            _ => self.slots.partition_point(|slot| slot.0 < id),
        }
    }
}

#[inline]
fn narrow(id: u64) -> DeliveryId {
    DeliveryId(id as u32)
}
