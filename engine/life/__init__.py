"""Contracts on the joint chain of the insured and the rate: reserves, premiums and moments."""

from .contract import Contract
from .joint_chain import JointChain
from .products.product import Product

__all__ = ["Contract", "JointChain", "Product"]
