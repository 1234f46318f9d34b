package ovsdb

// Row holds columns by their names. Those at their defaults may be absent.
type Row map[string]Datum

// Clause is a condition or a mutation.
type Clause struct {
	column, operator string
	value            Datum
}

// MarshalJSON implements json.Marshaler.
func (c Clause) MarshalJSON() ([]byte, error) {
	if c.operator == "" {
		return encode(false), nil
	}
	return tuple(encode(c.column), encode(c.operator), encode(c.value)), nil
}

// Equals is a condition.
func Equals(column string, value Datum) Clause { return Clause{column, "==", value} }

// Differs is a condition.
func Differs(column string, value Datum) Clause { return Clause{column, "!=", value} }

// Never is the condition that no row meets.
func Never() Clause { return Clause{} }

// Includes is a condition on a set or a map.
func Includes(column string, value Datum) Clause { return Clause{column, "includes", value} }

// Add is a mutation of a set or a map.
func Add(column string, value Datum) Clause { return Clause{column, "insert", value} }

// Remove is a mutation of a set or a map.
func Remove(column string, value Datum) Clause { return Clause{column, "delete", value} }

// Operation is one step of a transaction.
type Operation struct {
	Op        string   `json:"op"`
	Table     string   `json:"table"`
	Where     []Clause `json:"where,omitzero"`
	Row       Row      `json:"row,omitempty"`
	Mutations []Clause `json:"mutations,omitempty"`
	Columns   []string `json:"columns,omitempty"`
	Name      string   `json:"uuid-name,omitempty"`
}

// Insert adds a row, which Inserted(name) refers to.
func Insert(table, name string, row Row) Operation {
	return Operation{Op: "insert", Table: table, Name: name, Row: row}
}

// Select reads the rows that meet all the conditions.
func Select(table string, columns []string, where ...Clause) Operation {
	return Operation{Op: "select", Table: table, Columns: columns, Where: append([]Clause{}, where...)}
}

// Update replaces columns of the rows that meet all the conditions.
func Update(table string, row Row, where ...Clause) Operation {
	return Operation{Op: "update", Table: table, Row: row, Where: append([]Clause{}, where...)}
}

// Mutate changes a column of the rows that meet all the conditions.
func Mutate(table string, mutation Clause, where ...Clause) Operation {
	return Operation{Op: "mutate", Table: table, Mutations: []Clause{mutation}, Where: append([]Clause{}, where...)}
}
