//! Rust's operators on symbols.

use std::iter::{Product, Sum};
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use super::operation::{Binary, Unary};
use super::recording::Expr;

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Self {
        *expr
    }
}

impl From<&f64> for Expr {
    fn from(value: &f64) -> Self {
        Self::from(*value)
    }
}

/// References are included, as they are for `f64`, so that iterators over slices need no `copied`.
macro_rules! operator {
    ($trait:ident $method:ident, $assigning_trait:ident $assigning_method:ident) => {
        operator!(@with $trait $method: Expr, Expr; Expr, &Expr; &Expr, Expr; &Expr, &Expr);
        operator!(@with $trait $method: Expr, f64; Expr, &f64; &Expr, f64; &Expr, &f64);
        operator!(@with $trait $method: f64, Expr; f64, &Expr; &f64, Expr; &f64, &Expr);

        impl<T: Into<Expr>> $assigning_trait<T> for Expr {
            fn $assigning_method(&mut self, other: T) {
                *self = self.binary(Binary::$trait, other.into());
            }
        }
    };
    (@with $trait:ident $method:ident: $($left:ty, $right:ty);*) => {$(
        impl $trait<$right> for $left {
            type Output = Expr;

            fn $method(self, other: $right) -> Expr {
                Expr::from(self).binary(Binary::$trait, Expr::from(other))
            }
        }
    )*};
}

operator!(Add add, AddAssign add_assign);
operator!(Sub sub, SubAssign sub_assign);
operator!(Mul mul, MulAssign mul_assign);
operator!(Div div, DivAssign div_assign);

impl Neg for Expr {
    type Output = Expr;

    fn neg(self) -> Expr {
        self.unary(Unary::Neg)
    }
}

impl Neg for &Expr {
    type Output = Expr;

    fn neg(self) -> Expr {
        -*self
    }
}

impl<T: Into<Expr>> Sum<T> for Expr {
    fn sum<I: Iterator<Item = T>>(terms: I) -> Self {
        terms.fold(Self::from(0.0), |sum, term| sum + term.into())
    }
}

impl<T: Into<Expr>> Product<T> for Expr {
    fn product<I: Iterator<Item = T>>(factors: I) -> Self {
        factors.fold(Self::from(1.0), |product, factor| product * factor.into())
    }
}
