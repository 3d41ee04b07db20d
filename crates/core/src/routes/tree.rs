//! Narrows thousands of routes down to the few that a path could match under any reading.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::pattern::{Pattern, Segment, loose};

/// Each route's place in the list.
pub type Places = SmallVec<[usize; 8]>;

#[derive(Debug, Default)]
pub struct Tree {
    /// By the loosest reading of a segment.
    texts: HashMap<String, Tree>,
    any: Option<Box<Tree>>,
    ending_here: Vec<usize>,
    taking_the_rest: Vec<usize>,
}

impl Tree {
    pub fn add(&mut self, pattern: &Pattern, place: usize) {
        let mut node = self;
        for segment in &pattern.0 {
            node = match segment {
                Segment::Text(text) => node.texts.entry(loose(text).into()).or_default(),
                Segment::Any => node.any.get_or_insert_default(),
                Segment::Rest => return node.taking_the_rest.push(place),
            };
        }
        node.ending_here.push(place);
    }

    pub fn collect(&self, segments: &[&str], found: &mut Places) {
        let mut to_visit: SmallVec<[_; 4]> = smallvec::smallvec![(self, segments)];
        while let Some((node, segments)) = to_visit.pop() {
            found.extend_from_slice(&node.taking_the_rest);
            match segments.split_first() {
                None => found.extend_from_slice(&node.ending_here),
                Some((first, rest)) => {
                    let next =
                        node.texts.get(&*loose(first)).into_iter().chain(node.any.as_deref());
                    to_visit.extend(next.map(|node| (node, rest)));
                }
            }
        }
    }
}
