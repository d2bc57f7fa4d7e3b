use slotmap::KeyData;

use super::*;

/// The delivery `id` of link number `link`. It has its own id as its twin, so that it can be told.
fn delivery(link: u64, id: DeliveryId) -> Delivery {
    Delivery { link: KeyData::from_ffi(link).into(), across: None, twin: Some(id), decided: false }
}

fn table_of(ids: impl IntoIterator<Item = u32>) -> Unsettled {
    let mut table = Unsettled::default();
    for id in ids.into_iter().map(DeliveryId) {
        assert!(table.push(id, delivery(u64::from(id.0 % 4), id)));
    }
    table
}

/// Settles a range as a disposition does, and returns the ids that were in it.
fn settle(table: &mut Unsettled, first: u32, last: u32) -> Vec<u32> {
    let positions = table.positions(DeliveryId(first), DeliveryId(last));
    let take = |position| {
        let (id, _) = table.at(position)?;
        assert_eq!(table.take_at(position)?.twin, Some(id));
        Some(id.0)
    };
    let settled = positions.filter_map(take).collect();
    table.tidy();
    settled
}

#[test]
fn it_agrees_with_a_plain_list_across_the_wrap() {
    for seed in 0..20 {
        let mut dice = fastrand::Rng::with_seed(seed);
        let (mut table, mut model) = (Unsettled::default(), Vec::new());
        let mut latest = u32::MAX - dice.u32(..2000);
        for _ in 0..2000 {
            let near = latest.wrapping_add(5).wrapping_sub(dice.u32(..400));
            let span = [0, 3, 300][dice.usize(..3)];
            match dice.u8(..20) {
                0 => {
                    let covered =
                        model.extract_if(.., |id: &mut u32| id.wrapping_sub(near) <= span);
                    let covered: Vec<_> = covered.collect();
                    assert_eq!(settle(&mut table, near, near.wrapping_add(span)), covered);
                }
                1..10 => {
                    let known = model.extract_if(.., |id| *id == near).next().map(DeliveryId);
                    assert_eq!(table.get(DeliveryId(near)).and_then(|it| it.twin), known);
                    assert_eq!(table.remove(DeliveryId(near)).and_then(|it| it.twin), known);
                }
                _ => {
                    latest = latest.wrapping_add(dice.u32(1..3));
                    assert!(table.push(DeliveryId(latest), delivery(0, DeliveryId(latest))));
                    model.push(latest);
                }
            }
        }
        assert!(table.iter().map(|it| it.twin.unwrap().0).eq(model), "seed {seed}");
    }
}

#[test]
fn a_range_may_be_far_wider_than_the_table_but_not_backwards() {
    let all = [u32::MAX, 0, 7];
    for (first, last, settled) in [
        (3_500_000_000, 1_000_000_000, &all[..]),
        (0, i32::MAX as u32, &all[1..]),
        (8, 1_000_000_000, &[]),
        (3_000_000_000, u32::MAX - 1, &[]),
        (7, 0, &[]),
    ] {
        assert_eq!(settle(&mut table_of(all), first, last), settled, "{first} to {last}");
    }
}

#[test]
fn an_id_cannot_be_used_twice_in_a_row() {
    assert!(!table_of([5]).push(DeliveryId(5), delivery(0, DeliveryId(5))));
}

#[test]
fn one_old_delivery_does_not_keep_all_that_followed_it() {
    let mut table = table_of(0..10_000);
    assert_eq!(settle(&mut table, 1, 9_999).len(), 9_999);
    for id in (10_000..20_000).map(DeliveryId) {
        assert!(table.push(id, delivery(0, id)) && table.remove(id).is_some());
        assert!(table.slots.capacity() <= 4 * SHORT);
    }
    assert!(table.get(DeliveryId(0)).is_some());
}

#[test]
fn the_deliveries_of_links_that_have_gone_are_swept_out() {
    let mut table = table_of(0..1000);
    for gone in 1..=4 {
        let has_link = |it: &Delivery| it.twin.unwrap().0 % 4 >= gone;
        table.abandon(250, has_link);
        let kept = table.iter().filter(|it| has_link(it)).count();
        assert_eq!(kept, 1000 - 250 * gone as usize);
        assert!(table.slots.len() <= 2 * kept);
    }
}
