package apicheck

import (
	"go/token"
	"go/types"
	"slices"
	"strings"
)

// exportedMark makes a qualified name count as exported. apidiff pairs such types by their names,
// and all others by the places where they are used.
const exportedMark = "Exported "

// merger copies declarations from a module's packages into one.
type merger struct {
	module string
	public []string
	merged *types.Package
	copies map[types.Type]types.Type
}

func newMerger(module string, public []string) *merger {
	return &merger{module: module, public: public, merged: types.NewPackage(module, "merged"), copies: map[types.Type]types.Type{}}
}

// folder is the package's place in the module, if it has one.
func (m *merger) folder(pkg *types.Package) (string, bool) {
	if pkg == nil {
		return "", false
	}
	return strings.CutPrefix(pkg.Path(), m.module+"/")
}

func (m *merger) qualified(object types.Object) string {
	folder, _ := m.folder(object.Pkg())
	return folder + "." + object.Name()
}

func (m *merger) name(object types.Object) string {
	if folder, _ := m.folder(object.Pkg()); object.Exported() && slices.Contains(m.public, folder) {
		return exportedMark + m.qualified(object)
	}
	return m.qualified(object)
}

func (m *merger) declare(object types.Object) {
	name, copied := m.name(object), m.copy(object.Type())
	switch object := object.(type) {
	case *types.Const:
		m.merged.Scope().Insert(types.NewConst(token.NoPos, m.merged, name, copied, object.Val()))
	case *types.Var:
		m.merged.Scope().Insert(types.NewVar(token.NoPos, m.merged, name, copied))
	case *types.Func:
		m.merged.Scope().Insert(types.NewFunc(token.NoPos, m.merged, name, copied.(*types.Signature)))
	case *types.TypeName:
		if object.IsAlias() {
			m.merged.Scope().Insert(types.NewTypeName(token.NoPos, m.merged, name, copied))
		} else {
			m.merged.Scope().Insert(copied.(*types.Named).Obj())
		}
	}
}

func (m *merger) copy(original types.Type) types.Type {
	original = types.Unalias(original)
	if copied, ok := m.copies[original]; ok {
		return copied
	}
	switch t := original.(type) {
	case *types.Pointer:
		return types.NewPointer(m.copy(t.Elem()))
	case *types.Slice:
		return types.NewSlice(m.copy(t.Elem()))
	case *types.Array:
		return types.NewArray(m.copy(t.Elem()), t.Len())
	case *types.Map:
		return types.NewMap(m.copy(t.Key()), m.copy(t.Elem()))
	case *types.Chan:
		return types.NewChan(t.Dir(), m.copy(t.Elem()))
	case *types.Signature:
		return m.signature(t, nil)
	case *types.Struct:
		return m.structure(t)
	case *types.Interface:
		return m.methodSet(t)
	case *types.Named:
		return m.named(t)
	}
	return original
}

func (m *merger) named(t *types.Named) types.Type {
	if t.TypeArgs().Len() > 0 {
		var arguments []types.Type
		for argument := range t.TypeArgs().Types() {
			arguments = append(arguments, m.copy(argument))
		}
		instance, _ := types.Instantiate(nil, m.copy(t.Origin()), arguments, false) // only validation fails
		return instance
	}
	if _, ours := m.folder(t.Obj().Pkg()); !ours {
		return t
	}
	copied := types.NewNamed(types.NewTypeName(token.NoPos, m.merged, m.name(t.Obj()), nil), nil, nil)
	m.copies[t] = copied
	copied.SetTypeParams(m.typeParameters(t.TypeParams()))
	copied.SetUnderlying(m.copy(t.Underlying()))
	for method := range t.Methods() {
		if method.Exported() {
			copied.AddMethod(types.NewFunc(token.NoPos, m.merged, method.Name(), m.signature(method.Signature(), method.Signature().Recv())))
		}
	}
	return copied
}

func (m *merger) typeParameters(list *types.TypeParamList) (copies []*types.TypeParam) {
	for parameter := range list.TypeParams() {
		copied := types.NewTypeParam(types.NewTypeName(token.NoPos, m.merged, parameter.Obj().Name(), nil), nil)
		m.copies[parameter], copies = copied, append(copies, copied)
	}
	for i, copied := range copies {
		copied.SetConstraint(m.copy(list.At(i).Constraint()))
	}
	return copies
}

func (m *merger) signature(t *types.Signature, receiver *types.Var) *types.Signature {
	ofReceiver, own := m.typeParameters(t.RecvTypeParams()), m.typeParameters(t.TypeParams())
	if receiver != nil {
		receiver = m.variable(receiver)
	}
	return types.NewSignatureType(receiver, ofReceiver, own, m.tuple(t.Params()), m.tuple(t.Results()), t.Variadic())
}

func (m *merger) variable(v *types.Var) *types.Var {
	return types.NewParam(token.NoPos, m.merged, v.Name(), m.copy(v.Type()))
}

func (m *merger) tuple(t *types.Tuple) *types.Tuple {
	var variables []*types.Var
	for v := range t.Variables() {
		variables = append(variables, m.variable(v))
	}
	return types.NewTuple(variables...)
}

func (m *merger) structure(t *types.Struct) *types.Struct {
	var fields []*types.Var
	var tags []string
	for i := range t.NumFields() {
		field := t.Field(i)
		// Any other field matters only for whether the struct can be compared.
		if field.Exported() || field.Embedded() {
			field = types.NewField(token.NoPos, m.merged, field.Name(), m.copy(field.Type()), field.Embedded())
		}
		fields, tags = append(fields, field), append(tags, t.Tag(i))
	}
	return types.NewStruct(fields, tags)
}

func (m *merger) methodSet(t *types.Interface) *types.Interface {
	if !t.IsMethodSet() {
		return t
	}
	var methods []*types.Func
	for method := range t.Methods() {
		methods = append(methods, types.NewFunc(token.NoPos, m.merged, method.Name(), m.signature(method.Signature(), nil)))
	}
	return types.NewInterfaceType(methods, nil).Complete()
}
