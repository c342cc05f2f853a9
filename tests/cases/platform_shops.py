"""Small shops that charge, export and import by their platform's documented rules. They share no code with the job."""

import copy
from dataclasses import dataclass, field
from decimal import ROUND_HALF_EVEN, ROUND_HALF_UP, Decimal

import pandas as pd

VAT = Decimal("0.2")


def cents(amount, rounding=ROUND_HALF_UP):
    return Decimal(amount).quantize(Decimal("0.01"), rounding)


@dataclass
class Shop:
    """`rows` are its catalog, by the id that the sales will have. An import changes only the columns that it has."""

    rows: dict
    orders: list = field(default_factory=list)
    suffix, price_cells = ".csv", ()

    def products(self, path):
        rows = pd.DataFrame(self.rows.values()).fillna("")
        rows.to_csv(path, index=False) if self.suffix == ".csv" else rows.to_excel(
            path, index=False, startrow=1
        )

    def uploaded(self, path):
        read = pd.read_csv if self.suffix == ".csv" else pd.read_excel
        return read(path, dtype=str, keep_default_na=False).to_dict("records")

    def sell(self, product, day, units):
        self.rows[product][self.stock] = str(int(self.rows[product][self.stock]) - units)
        self.orders.append(self.order(self.rows[product], f"{self.format}{len(self.orders)}", day, units))

    def all_but_prices(self):
        rows = copy.deepcopy(self.rows)
        return {
            key: {t: cell for t, cell in row.items() if t not in self.price_cells}
            for key, row in rows.items()
        }

    def set_price(self, product, net):
        self.rows[product][self.price_cells[0]] = str(cents(net))

    def pays(self, product):
        return self.shelf_price(self.rows[product])


class Shopify(Shop):
    """Tax is within its prices. A product's variants become those that an import lists."""

    format, stock, price_cells = "shopify", "Variant Inventory Qty", ("Variant Price",)

    @classmethod
    def opened(cls):
        def variant(handle, title, option, sku, compare_at=""):
            row = {"Handle": handle, "Title": title, "Body (HTML)": "<p>Nice</p>\n" * 30 * bool(title)}
            row |= {
                "Type": "Shopify" * bool(title),
                "Option1 Name": "Size" * bool(title),
                "Option1 Value": option,
            }
            row |= {"Variant SKU": sku, "Variant Inventory Tracker": "shopify", cls.stock: "90000"}
            return row | {
                "Variant Price": "",
                "Variant Compare At Price": compare_at,
                "Cost per item": "7.00",
            }

        return cls(
            {
                "Tee - S": variant("tee", "Tee", "S", ""),
                "Tee - M": variant("tee", "", "M", ""),
                "00123": variant("mug", "Mug", "Default Title", "'00123", "40.00"),
                "Cap": variant("cap", "Cap", "Default Title", ""),
            }
        )

    def shelf_price(self, row):
        return Decimal(row["Variant Price"])

    def order(self, row, name, day, units):
        title = next(other["Title"] for other in self.rows.values() if other["Handle"] == row["Handle"])
        total = self.shelf_price(row) * units
        return {
            "Name": name,
            "Financial Status": "paid",
            "Currency": "GBP",
            "Subtotal": total,
            "Shipping": 0,
            "Taxes": cents(total - total / (1 + VAT)),
            "Total": total,
            "Created at": f"{day} 10:00:00 +0000",
            "Lineitem name": f"{title} - {row['Option1 Value']}".removesuffix(" - Default Title"),
            "Lineitem quantity": units,
            "Lineitem price": row["Variant Price"],
            "Lineitem sku": row["Variant SKU"].removeprefix("'"),
        }

    def upload(self, path):
        given = {(row["Handle"], row.get("Option1 Value")): row for row in self.uploaded(path)}
        for product, row in list(self.rows.items()):
            if found := given.get((row["Handle"], row["Option1 Value"])):
                row |= found
            elif row["Handle"] in {handle for handle, _ in given}:
                del self.rows[product]


class WooCommerce(Shop):
    """Prices are entered without tax, and a sale price is charged while it is the lower."""

    format, stock, price_cells = "woocommerce", "Stock", ("Regular price", "Sale price")

    @classmethod
    def opened(cls):
        def row(number, kind, sku, name, parent="", regular=""):
            cells = {
                "ID": str(number),
                "Type": kind,
                "SKU": sku,
                "Name": name,
                "Stock": "90000",
                "Sale price": "",
            }
            described = {"Categories": "Woo" * (not parent), "Parent": parent, "Cost of goods": "8"}
            return cells | {"Regular price": regular} | described

        return cls(
            {
                "VASE": row(1, "simple", "VASE", "Vase"),
                "ON-SALE": row(2, "simple", "ON-SALE", "Jug", regular="30"),
                "parent": row(3, "variable", "RUG", "Rug"),
                "RUG-L": row(4, "variation", "RUG-L", "Rug - L", "RUG"),
                "Bowl": row(5, "simple", "", "Bowl"),
            }
        )

    def set_price(self, product, net):
        self.rows[product]["Sale price" if product == "ON-SALE" else "Regular price"] = str(cents(net))

    def net(self, row):
        return min(Decimal(row[title]) for title in self.price_cells if row[title])

    def shelf_price(self, row):
        return cents(self.net(row) * (1 + VAT))

    def order(self, row, name, day, units):
        return {
            "Order Number": name,
            "Order Status": "Completed",
            "Order Date": f"{day} 11:00",
            "SKU": row["SKU"],
            "Item Name": row["Name"],
            "Quantity (- Refund)": units,
            "Item Cost": cents(self.net(row)),
            "Order Line Tax": cents(self.net(row) * units * VAT),
        }

    def upload(self, path):
        for found in self.uploaded(path):
            (row,) = (row for row in self.rows.values() if row["ID"] == found["ID"])
            row |= found


class Square(Shop):
    """Tax is added at the till, with banker's rounding. Its library is a workbook."""

    format, stock, price_cells, suffix = "square", "Current Quantity Soho", ("Price",), ".xlsx"

    @classmethod
    def opened(cls):
        def row(token, name, variation, sku):
            cells = {
                "Token": token,
                "Item Name": name,
                "Variation Name": variation,
                "SKU": sku,
                "Category": "Square",
            }
            return cells | {"Price": "", "Default Unit Cost": "8", cls.stock: "90000", "Tax - VAT (20%)": "Y"}

        return cls(
            {
                "Beans / Small": row("T1", "Beans", "Small", ""),
                "Beans / Large": row("T2", "Beans", "Large", ""),
                "TEA": row("T3", "Tea", "Regular", "TEA"),
            }
        )

    def shelf_price(self, row):
        return Decimal(row["Price"]) + cents(Decimal(row["Price"]) * VAT, ROUND_HALF_EVEN)

    def order(self, row, name, day, units):
        net = Decimal(row["Price"]) * units
        return {
            "Date": day,
            "Item": row["Item Name"],
            "Qty": units,
            "Price Point Name": row["Variation Name"],
            "SKU": row["SKU"],
            "Gross Sales": f"£{net}",
            "Discounts": "£0.00",
            "Transaction ID": name,
            "Tax": f"£{cents(net * VAT, ROUND_HALF_EVEN)}",
        }

    def upload(self, path):
        for found in self.uploaded(path):
            (row,) = (row for row in self.rows.values() if row["Token"] == found["Token"])
            row |= found


class Amazon(Shop):
    """Its prices include tax, and its payments report lists the tax apart. Its feed skips an unknown SKU."""

    format, stock, price_cells = "amazon", "quantity", ("price",)

    @classmethod
    def opened(cls):
        return cls(
            {sku: {"sku": sku, "price": "", "quantity": "90000", "cost": "7"} for sku in ("CABLE", "PLUG")}
        )

    def shelf_price(self, row):
        return Decimal(row["price"])

    def order(self, row, name, day, units):
        net = cents((total := self.shelf_price(row) * units) / (1 + VAT))
        return {
            "date/time": f"{day:%d %b %Y} 12:00:00 UTC",
            "settlement id": 1,
            "type": "Order",
            "order id": name,
            "sku": row["sku"],
            "quantity": units,
            "product sales": net,
            "product sales tax": total - net,
        }

    def upload(self, path):
        for found in pd.read_csv(path, sep="\t", dtype=str).to_dict("records"):
            self.rows.get(found["sku"], {}).update(found)
